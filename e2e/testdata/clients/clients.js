// Uses Node libraries for Redis, with their defaults: node clients.js LIBRARY URL.
import assert from "node:assert/strict";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";

/** @type {Record<string, (url: string) => Promise<void>>} */
const libraries = {
  async "connect-redis"(url) {
    const { default: express } = await import("express");
    const { default: session } = await import("express-session");
    const { RedisStore } = await import("connect-redis");
    const client = await (await import("redis")).createClient({ url }).connect();
    const store = new RedisStore({ client });
    const app = express().use(session({ store, secret: "test", resave: false, saveUninitialized: false }));
    app.get("/visit", (request, response) => response.json((request.session.visits = (request.session.visits ?? 0) + 1)));
    app.get("/look", (request, response) => response.json(request.session.visits ?? 0));
    app.get("/leave", (request, response) => request.session.destroy(() => response.json(0)));
    const server = app.listen(0, "127.0.0.1");
    await once(server, "listening");

    let cookie = "";
    /** @type {(path: string) => Promise<number>} */
    const get = async (path) => {
      const response = await fetch(`http://127.0.0.1:${server.address().port}${path}`, { headers: { cookie } });
      cookie = response.headers.get("set-cookie")?.split(";")[0] ?? cookie;
      return response.json();
    };
    assert.deepEqual([await get("/visit"), await get("/visit"), await get("/look")], [1, 2, 2]);
    const [id] = await store.ids();
    assert.ok((await client.ttl(`sess:${id}`)) > 86000);
    await get("/leave");
    assert.deepEqual([await get("/look"), await store.length()], [0, 0]);
  },

  async "rate-limiter-flexible"(url) {
    const { RateLimiterRedis, RateLimiterRes } = await import("rate-limiter-flexible");
    const storeClient = new (await import("ioredis")).default(url);
    const limiter = new RateLimiterRedis({ storeClient, points: 20, duration: 600 });
    const tries = await Promise.allSettled(Array.from({ length: 50 }, () => limiter.consume("user")));
    const refused = tries.filter((result) => result.status === "rejected");
    refused.forEach(({ reason }) => assert.ok(reason instanceof RateLimiterRes && reason.msBeforeNext > 0, reason));
    assert.equal(refused.length, 30);
    assert.equal((await limiter.get("user")).consumedPoints, 50);

    const brief = new RateLimiterRedis({ storeClient, points: 1, duration: 1 });
    await sleep((await brief.consume("other")).msBeforeNext + 100);
    assert.ok((await brief.consume("other")).isFirstInDuration);
  },

  async redlock(url) {
    const client = new (await import("ioredis")).default(url);
    const redlock = new (await import("redlock")).default([client]);
    const lock = await redlock.lock("redlock", 60_000);
    await assert.rejects(redlock.lockWithOptions("redlock", 60_000, { retryCount: 0 }), { name: "LockError" });
    await (await lock.extend(120_000)).unlock();
    await (await redlock.lock(["redlock", "redlock:other"], 60_000)).unlock();
    assert.equal(await client.exists("redlock", "redlock:other"), 0);
  },

  async keyv(url) {
    const { Keyv } = await import("keyv");
    const keyv = new Keyv(new (await import("@keyv/redis")).default(url));
    keyv.on("error", assert.ifError);
    await keyv.set("kept", { n: 1 }, 600_000);
    await keyv.setMany([{ key: "a", value: 1 }, { key: "b", value: 2, ttl: 600_000 }]);
    assert.deepEqual(await keyv.get(["kept", "a", "b", "none"]), [{ n: 1 }, 1, 2, undefined]);
    assert.ok(await keyv.delete("a"));
    await keyv.clear();
    assert.equal(await keyv.has("kept"), false);
  },
};

await libraries[process.argv[2]](process.argv[3]);
process.exit(0);
