// What Go calls. RocksDB's own C interface has no file system, listener or cancellable compaction.
//
// No call returns an error. The first one stays with the database, and ppaxos_failure gives it.
#ifndef PPAXOS_BINDING_H
#define PPAXOS_BINDING_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct ppaxos_cache ppaxos_cache;
typedef struct ppaxos_db ppaxos_db;
typedef struct ppaxos_snapshot ppaxos_snapshot;
typedef struct ppaxos_cursor ppaxos_cursor;

const char *ppaxos_version(void);
void ppaxos_register_memtable(const char *name);

ppaxos_cache *ppaxos_cache_new(size_t capacity);
size_t ppaxos_cache_usage(ppaxos_cache *cache);
void ppaxos_cache_free(ppaxos_cache *cache);

// A database is made, told its families and what is known of its files, and then opened.
ppaxos_db *ppaxos_new(const char *dir);
void ppaxos_add_family(ppaxos_db *db, ppaxos_cache *cache, const char *name, const char *settings);
void ppaxos_limit_log(ppaxos_db *db, const char *name, uint64_t length);
void ppaxos_trust_table(ppaxos_db *db, const char *name);
bool ppaxos_open(ppaxos_db *db, bool create);
void ppaxos_free(ppaxos_db *db);

// ppaxos_failure returns null until something has failed, and then the same text until ppaxos_free.
const char *ppaxos_failure(ppaxos_db *db, bool *damage);
void ppaxos_fail(ppaxos_db *db, const char *why, bool damage);

typedef struct {
  uint64_t log, log_length, manifest, manifest_length, manifest_hash;
} ppaxos_synced;

uint32_t ppaxos_family_id(ppaxos_db *db, int family);
bool ppaxos_property(ppaxos_db *db, int family, const char *name, uint64_t *value);
bool ppaxos_write(ppaxos_db *db, const char *batch, size_t length);
bool ppaxos_sync(ppaxos_db *db);
ppaxos_synced ppaxos_get_synced(ppaxos_db *db);
// Between these two, which nest, RocksDB removes none of the files that it stops needing.
void ppaxos_keep_files(ppaxos_db *db);
void ppaxos_release_files(ppaxos_db *db);
// A null last is the end of the family.
void ppaxos_compact(ppaxos_db *db, int family, const char *first, size_t first_length, const char *last, size_t last_length);
void ppaxos_cancel_compaction(ppaxos_db *db);

typedef struct {
  bool ok, found;
  size_t length;
} ppaxos_value;

// ppaxos_get copies the value only if it fits. A null snapshot is the latest state.
ppaxos_value ppaxos_get(ppaxos_db *db, ppaxos_snapshot *snapshot, int family, const char *key, size_t key_length,
                        char *room, size_t room_length);

ppaxos_snapshot *ppaxos_snapshot_new(ppaxos_db *db);
bool ppaxos_snapshot_verify(ppaxos_db *db, ppaxos_snapshot *snapshot, int family, const char *first, size_t first_length,
                            const char *last, size_t last_length);
void ppaxos_snapshot_free(ppaxos_db *db, ppaxos_snapshot *snapshot);

typedef enum { PPAXOS_SEEK, PPAXOS_SEEK_BACK, PPAXOS_NEXT, PPAXOS_PREVIOUS, PPAXOS_LAST } ppaxos_move;

typedef struct {
  bool ok, valid;
  const char *key, *value;
  size_t key_length, value_length;
  uint64_t tombstones;
} ppaxos_entry;

ppaxos_cursor *ppaxos_cursor_new(ppaxos_db *db, ppaxos_snapshot *snapshot, int family);
ppaxos_entry ppaxos_cursor_move(ppaxos_db *db, ppaxos_cursor *cursor, ppaxos_move move, const char *key, size_t key_length);
void ppaxos_cursor_free(ppaxos_cursor *cursor);

#ifdef __cplusplus
}
#endif

#endif
