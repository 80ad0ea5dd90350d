// The first thing that went wrong in a database.
#ifndef PPAXOS_FAILURE_H
#define PPAXOS_FAILURE_H

#include <rocksdb/io_status.h>

#include <atomic>
#include <mutex>
#include <string>

namespace ppaxos {

using rocksdb::IOStatus;

// Later errors are only consequences of the first, and can look like damage when it was not.
class Failure {
 public:
  bool happened() const { return happened_.load(std::memory_order_acquire); }
  // These two never change once it has happened.
  const std::string &why() const { return why_; }
  bool damage() const { return damage_; }

  // Set returns the error to give RocksDB: a plain one, from which it does not try to recover.
  IOStatus Set(const std::string &why, bool damage) {
    const std::lock_guard<std::mutex> lock(setting_);
    if (!happened()) {
      why_ = why;
      damage_ = damage;
      happened_.store(true, std::memory_order_release);
    }
    return Error();
  }

  IOStatus Error() const { return IOStatus::IOError(why_); }

  // Check reports whether status is a success, and otherwise records it.
  bool Check(const rocksdb::Status &status) {
    if (!status.ok()) Set(status.ToString(), status.IsCorruption());
    return status.ok();
  }

 private:
  std::mutex setting_;
  std::atomic<bool> happened_{false};
  std::string why_;
  bool damage_ = false;
};

}  // namespace ppaxos

#endif
