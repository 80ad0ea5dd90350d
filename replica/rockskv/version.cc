// RocksDB's C interface does not give the library's version.
#include <rocksdb/version.h>

extern "C" const char *ppaxos_rocksdb_version(void) {
  static const std::string version = rocksdb::GetRocksVersionAsString(true);
  return version.c_str();
}
