"""Uses Python libraries for Redis, with their defaults: clients.py LIBRARY URL."""

import sys
import time
from concurrent.futures import ThreadPoolExecutor

import redis


def use_redis_py(url: str) -> None:
    client = redis.Redis.from_url(url)

    # Two steps, which lose updates without the lock.
    def add(_: int) -> None:
        with client.lock("redis-py", timeout=60) as lock:
            count = int(client.get("redis-py:count") or 0)
            assert lock.extend(10) and lock.reacquire() and lock.owned()
            client.set("redis-py:count", count + 1)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(add, range(12)))
    assert client.get("redis-py:count") == b"12"

    start = time.monotonic()
    abandoned = client.lock("redis-py", timeout=0.3)
    assert abandoned.acquire()
    assert client.lock("redis-py").acquire()
    assert time.monotonic() - start >= 0.3
    try:
        abandoned.release()
        raise AssertionError("a holder released its successor's lock")
    except redis.exceptions.LockNotOwnedError:
        pass

    def double(pipe: redis.client.Pipeline) -> None:
        count = int(pipe.get("redis-py:count"))
        pipe.multi()
        pipe.set("redis-py:count", 2 * count)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: client.transaction(double, "redis-py:count"), range(6)))
    assert int(client.get("redis-py:count")) == 12 << 6


def use_django_redis(url: str) -> None:
    from django.conf import settings

    settings.configure(CACHES={"default": {"BACKEND": "django_redis.cache.RedisCache", "LOCATION": url}})
    from django.core.cache import cache

    cache.set("user", {"name": "a"})
    assert cache.get("user") == {"name": "a"} and 200 < cache.ttl("user") <= 300
    assert not cache.add("user", 1) and cache.touch("user", 1000) and cache.persist("user")
    cache.set_many({"n1": 1, "n2": 2})
    assert cache.incr("n1") == 2 and cache.get_many(["n1", "n2", "n3"]) == {"n1": 2, "n2": 2}
    with cache.lock("django"):
        assert sorted(cache.keys("n*")) == ["n1", "n2"]
    assert cache.delete_pattern("n*") == 2 and cache.get("n1") is None


{"redis-py": use_redis_py, "django-redis": use_django_redis}[sys.argv[1]](sys.argv[2])
