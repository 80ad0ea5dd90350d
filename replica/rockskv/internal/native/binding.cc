#include "binding.h"

#include <rocksdb/version.h>

#if ROCKSDB_MAJOR * 100 + ROCKSDB_MINOR < 708 || ROCKSDB_MAJOR > 9
#error "ppaxos needs RocksDB 7.8 to 9.x"
#else

#if ROCKSDB_MAJOR >= 8
#include <rocksdb/advanced_cache.h>
#endif
#include <rocksdb/cache.h>
#include <rocksdb/convenience.h>
#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/listener.h>
#include <rocksdb/perf_context.h>
#include <rocksdb/table.h>

#include <optional>
#include <set>

#include "guard.h"

namespace ppaxos {
namespace {

// Errors reach the replica's own log, so RocksDB keeps none.
class Silence final : public rocksdb::Logger {
 public:
  Silence() : Logger(rocksdb::InfoLogLevel::HEADER_LEVEL) {}
  using Logger::Logv;
  void Logv(const char *, va_list) override {}
};

// Watcher hears what flushes and compactions run into.
class Watcher final : public rocksdb::EventListener {
 public:
  explicit Watcher(Failure &failure) : failure_(failure) {}
  void OnBackgroundError(rocksdb::BackgroundErrorReason, rocksdb::Status *status) override { failure_.Check(*status); }
  // The replica reopens a store that failed, so RocksDB need not try to resume.
  void OnErrorRecoveryBegin(rocksdb::BackgroundErrorReason, rocksdb::Status, bool *recover) override { *recover = false; }

 private:
  Failure &failure_;
};

// TableOptions fixes the format to the one that RocksDB 7.8 reads, whatever the library prefers.
rocksdb::BlockBasedTableOptions TableOptions() {
  rocksdb::BlockBasedTableOptions table;
  table.format_version = 5;
  table.checksum = rocksdb::kXXH3;
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  return table;
}

}  // namespace
}  // namespace ppaxos

using rocksdb::Slice;

struct ppaxos_cache {
  std::shared_ptr<rocksdb::Cache> shared;
};

struct ppaxos_db {
  std::string dir;
  std::shared_ptr<ppaxos::Guard> guard = std::make_shared<ppaxos::Guard>();
  ppaxos::Failure &failure = guard->shared.failure;
  std::unique_ptr<rocksdb::Env> env = rocksdb::NewCompositeEnv(guard);
  rocksdb::DBOptions options;
  std::vector<rocksdb::ColumnFamilyDescriptor> descriptors;
  std::vector<rocksdb::ColumnFamilyHandle *> families;
  const rocksdb::ReadOptions latest;
  // By default each batch goes to the log file in one write call, without an fsync.
  const rocksdb::WriteOptions writing;
  rocksdb::DB *rocks = nullptr;
};

struct ppaxos_snapshot {
  rocksdb::ReadOptions options;
  std::mutex verifying;
  // unverified is listed when the first scan ends.
  std::optional<std::vector<rocksdb::LiveFileMetaData>> unverified;
};

const char *ppaxos_version(void) {
  static const std::string version = rocksdb::GetRocksVersionAsString(true);
  return version.c_str();
}

ppaxos_cache *ppaxos_cache_new(size_t capacity) {
  // Few shards, so that each has room for the largest values and filters.
  return new ppaxos_cache{rocksdb::NewLRUCache(capacity, /*num_shard_bits=*/3)};
}

size_t ppaxos_cache_usage(ppaxos_cache *cache) { return cache->shared->GetUsage(); }

void ppaxos_cache_free(ppaxos_cache *cache) { delete cache; }

ppaxos_db *ppaxos_new(const char *dir) {
  auto *db = new ppaxos_db;
  db->dir = dir;
  return db;
}

void ppaxos_add_family(ppaxos_db *db, ppaxos_cache *cache, const char *name, const char *settings) {
  rocksdb::Options options;
  if (!db->failure.Check(rocksdb::GetOptionsFromString(rocksdb::ConfigOptions(), rocksdb::Options(), settings, &options))) return;
  rocksdb::BlockBasedTableOptions table = ppaxos::TableOptions();
  table.block_cache = cache->shared;
  table.cache_index_and_filter_blocks = true;
  table.pin_l0_filter_and_index_blocks_in_cache = true;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  if (db->descriptors.empty()) db->options = rocksdb::DBOptions(options);
  db->descriptors.emplace_back(name, rocksdb::ColumnFamilyOptions(options));
}

void ppaxos_limit_log(ppaxos_db *db, const char *name, uint64_t length) { db->guard->limits[name] = length; }

void ppaxos_trust_table(ppaxos_db *db, const char *name) {
  std::unique_ptr<ppaxos::TableFile> table;
  db->guard->OpenTable(db->dir + "/" + name, &table);
}

bool ppaxos_open(ppaxos_db *db, bool create) {
  if (db->failure.happened()) return false;
  db->options.create_if_missing = db->options.error_if_exists = db->options.create_missing_column_families = create;
  db->options.env = db->env.get();
  db->options.info_log = std::make_shared<ppaxos::Silence>();
  db->options.listeners.push_back(std::make_shared<ppaxos::Watcher>(db->failure));
  db->failure.Check(rocksdb::DB::Open(db->options, db->dir, db->descriptors, &db->families, &db->rocks));
  return !db->failure.happened();
}

void ppaxos_free(ppaxos_db *db) {
  if (db->rocks != nullptr) {
    for (auto *family : db->families) db->rocks->DestroyColumnFamilyHandle(family);
    delete db->rocks;
  }
  delete db;
}

const char *ppaxos_failure(ppaxos_db *db, bool *damage) {
  if (!db->failure.happened()) return nullptr;
  *damage = db->failure.damage();
  return db->failure.why().c_str();
}

void ppaxos_fail(ppaxos_db *db, const char *why, bool damage) { db->failure.Set(why, damage); }

uint32_t ppaxos_family_id(ppaxos_db *db, int family) { return db->families[family]->GetID(); }

bool ppaxos_property(ppaxos_db *db, int family, const char *name, uint64_t *value) {
  return db->rocks->GetIntProperty(db->families[family], name, value);
}

bool ppaxos_write(ppaxos_db *db, const char *encoded, size_t length) {
  if (db->failure.happened()) return false;
  rocksdb::WriteBatch batch(std::string(encoded, length));
  return db->failure.Check(db->rocks->Write(db->writing, &batch)) && !db->guard->shared.log_incomplete;
}

bool ppaxos_sync(ppaxos_db *db) {
  if (!db->failure.happened()) db->failure.Check(db->rocks->SyncWAL());
  return !db->failure.happened();
}

ppaxos_synced ppaxos_get_synced(ppaxos_db *db) { return db->guard->shared.progress.Get(); }

void ppaxos_keep_files(ppaxos_db *db) { db->rocks->DisableFileDeletions(); }

void ppaxos_release_files(ppaxos_db *db) {
#if ROCKSDB_MAJOR < 9
  db->rocks->EnableFileDeletions(/*force=*/false);
#else
  db->rocks->EnableFileDeletions();
#endif
}

void ppaxos_compact(ppaxos_db *db, int family, const char *first, size_t first_length, const char *last, size_t last_length) {
  if (db->failure.happened()) return;
  rocksdb::CompactRangeOptions options;
  options.exclusive_manual_compaction = false;
  // A file that overlaps no other would otherwise move down whole, with its tombstones.
  options.bottommost_level_compaction = rocksdb::BottommostLevelCompaction::kForceOptimized;
  const Slice begin(first, first_length), end(last, last_length);
  const rocksdb::Status status = db->rocks->CompactRange(options, db->families[family], &begin, last != nullptr ? &end : nullptr);
  if (status.IsCorruption() || status.IsIOError()) db->failure.Check(status);
}

void ppaxos_cancel_compaction(ppaxos_db *db) { db->rocks->DisableManualCompaction(); }

ppaxos_value ppaxos_get(ppaxos_db *db, ppaxos_snapshot *snapshot, int family, const char *key, size_t key_length,
                        char *room, size_t room_length) {
  if (db->failure.happened()) return {};
  rocksdb::PinnableSlice value;
  const rocksdb::Status status =
      db->rocks->Get(snapshot != nullptr ? snapshot->options : db->latest, db->families[family], Slice(key, key_length), &value);
  if (status.IsNotFound()) return {true, false, 0};
  if (!db->failure.Check(status)) return {};
  if (value.size() <= room_length) std::copy_n(value.data(), value.size(), room);
  return {true, true, value.size()};
}

ppaxos_snapshot *ppaxos_snapshot_new(ppaxos_db *db) {
  auto *snapshot = new ppaxos_snapshot;
  snapshot->options.snapshot = db->rocks->GetSnapshot();
  // Snapshots are read whole, which would push the working set out of the cache.
  snapshot->options.fill_cache = false;
  return snapshot;
}

// VerifyTables reads every block of the files from the disk, unless a compaction has replaced them.
static void VerifyTables(ppaxos_db *db, const std::set<uint64_t> &numbers) {
  rocksdb::Options options;
  options.env = db->env.get();
  rocksdb::BlockBasedTableOptions uncached = ppaxos::TableOptions();
  uncached.no_block_cache = true;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(uncached));
  std::vector<rocksdb::LiveFileMetaData> live;
  db->rocks->GetLiveFilesMetaData(&live);
  for (const auto &file : live) {
    if (numbers.count(file.file_number) == 0) continue;
    const std::string path = db->dir + "/" + file.relative_filename;
    std::unique_ptr<ppaxos::TableFile> table;
    if (!db->guard->OpenTable(path, &table).ok()) return;
    table->Evict();
    const rocksdb::Status status = rocksdb::VerifySstFileChecksum(options, rocksdb::EnvOptions(), path);
    if (!status.ok()) db->failure.Set(path + ": " + status.ToString(), status.IsCorruption());
  }
}

bool ppaxos_snapshot_verify(ppaxos_db *db, ppaxos_snapshot *snapshot, int family, const char *first, size_t first_length,
                            const char *last, size_t last_length) {
  const std::lock_guard<std::mutex> lock(snapshot->verifying);
  if (!snapshot->unverified) db->rocks->GetLiveFilesMetaData(&snapshot->unverified.emplace());
  const Slice begin(first, first_length), end(last, last_length);
  const std::string &name = db->descriptors[family].name;
  auto &files = *snapshot->unverified;
  const auto overlapping = std::partition(files.begin(), files.end(), [&](const rocksdb::LiveFileMetaData &file) {
    return file.column_family_name != name || begin.compare(file.largestkey) > 0 || (last != nullptr && end.compare(file.smallestkey) < 0);
  });
  std::set<uint64_t> numbers;
  std::for_each(overlapping, files.end(), [&](const rocksdb::LiveFileMetaData &file) { numbers.insert(file.file_number); });
  files.erase(overlapping, files.end());
  if (!numbers.empty()) {
    ppaxos_keep_files(db);
    VerifyTables(db, numbers);
    ppaxos_release_files(db);
  }
  return !db->failure.happened();
}

void ppaxos_snapshot_free(ppaxos_db *db, ppaxos_snapshot *snapshot) {
  db->rocks->ReleaseSnapshot(snapshot->options.snapshot);
  delete snapshot;
}

ppaxos_cursor *ppaxos_cursor_new(ppaxos_db *db, ppaxos_snapshot *snapshot, int family) {
  return reinterpret_cast<ppaxos_cursor *>(db->rocks->NewIterator(snapshot != nullptr ? snapshot->options : db->latest, db->families[family]));
}

ppaxos_entry ppaxos_cursor_move(ppaxos_db *db, ppaxos_cursor *cursor, ppaxos_move move, const char *key, size_t key_length) {
  if (db->failure.happened()) return {};
  auto &iterator = *reinterpret_cast<rocksdb::Iterator *>(cursor);
  // The count is the thread's, and Go may make the next call on another.
  rocksdb::SetPerfLevel(rocksdb::PerfLevel::kEnableCount);
  const uint64_t &tombstones = rocksdb::get_perf_context()->internal_delete_skipped_count;
  const uint64_t before = tombstones;
  switch (move) {
    case PPAXOS_SEEK: iterator.Seek(Slice(key, key_length)); break;
    case PPAXOS_SEEK_BACK: iterator.SeekForPrev(Slice(key, key_length)); break;
    case PPAXOS_NEXT: iterator.Next(); break;
    case PPAXOS_PREVIOUS: iterator.Prev(); break;
    case PPAXOS_LAST: iterator.SeekToLast(); break;
  }
  if (!iterator.Valid()) return {db->failure.Check(iterator.status()), false, nullptr, nullptr, 0, 0, tombstones - before};
  const Slice found = iterator.key(), value = iterator.value();
  return {true, true, found.data(), value.data(), found.size(), value.size(), tombstones - before};
}

void ppaxos_cursor_free(ppaxos_cursor *cursor) { delete reinterpret_cast<rocksdb::Iterator *>(cursor); }

#endif
