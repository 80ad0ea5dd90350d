// The file system that RocksDB sees.
//
// RocksDB asserts that nothing uses a file after a write to it has failed, and then does use it. So it
// is never told: the guard records the failure, drops that write and every later one, and refuses to
// make, rename or remove files. The directory stays as a crash at that moment would have left it.
// Finding damage stops it in the same way.
#ifndef PPAXOS_GUARD_H
#define PPAXOS_GUARD_H

#include <rocksdb/file_system.h>

#include <map>
#include <memory>
#include <mutex>
#include <tuple>

#include "binding.h"
#include "failure.h"
#include "table_file.h"

namespace ppaxos {

using rocksdb::FileOptions;

struct FileName {
  enum Kind { kLog, kManifest, kTable, kOther } kind = kOther;
  std::string base;
  uint64_t number = 0;

  explicit FileName(const std::string &path) : base(path.substr(path.rfind('/') + 1)) {
    constexpr std::string_view kManifestPrefix = "MANIFEST-";
    const bool manifest = base.rfind(kManifestPrefix, 0) == 0;
    char *suffix = nullptr;
    number = std::strtoull(base.c_str() + (manifest ? kManifestPrefix.size() : 0), &suffix, 10);
    if (manifest) kind = kManifest;
    if (std::strcmp(suffix, ".log") == 0) kind = kLog;
    if (std::strcmp(suffix, ".sst") == 0) kind = kTable;
  }
};

// Progress is how much of the logs and of the current manifest has been fsynced.
class Progress {
 public:
  ppaxos_synced Get() {
    const std::lock_guard<std::mutex> lock(mutex_);
    return synced_;
  }

  // RocksDB syncs its logs in order, so every earlier one is whole. Only the first log is noted while empty.
  void Log(uint64_t number, uint64_t length) {
    const std::lock_guard<std::mutex> lock(mutex_);
    if ((length == 0 && synced_.log != 0) || std::tie(number, length) < std::tie(synced_.log, synced_.log_length)) return;
    synced_.log = number;
    synced_.log_length = length;
  }

  void Manifest(uint64_t number, uint64_t length, uint64_t hash) {
    const std::lock_guard<std::mutex> lock(mutex_);
    newest_ = {number, length, hash};
    if (number == synced_.manifest) Adopt();
  }

  void NewestManifestIsCurrent() {
    const std::lock_guard<std::mutex> lock(mutex_);
    Adopt();
  }

 private:
  void Adopt() { std::tie(synced_.manifest, synced_.manifest_length, synced_.manifest_hash) = newest_; }

  std::mutex mutex_;
  ppaxos_synced synced_{};
  std::tuple<uint64_t, uint64_t, uint64_t> newest_;
};

// Shared is what a guard and its files have in common.
struct Shared {
  Failure failure;
  Progress progress;
  // log_incomplete says that a write did not reach the log.
  std::atomic<bool> log_incomplete{false};
};

class GuardedWriter final : public rocksdb::FSWritableFileOwnerWrapper {
 public:
  GuardedWriter(std::unique_ptr<rocksdb::FSWritableFile> file, FileName name, Shared &shared)
      : FSWritableFileOwnerWrapper(std::move(file)), name_(std::move(name)), shared_(shared) {}

  IOStatus Append(const Slice &data, const IOOptions &options, IODebugContext *debug) override {
    if (shared_.failure.happened() || !shared_.failure.Check(target()->Append(data, options, debug))) {
      if (name_.kind == FileName::kLog) shared_.log_incomplete = true;
      return IOStatus::OK();
    }
    if (name_.kind == FileName::kManifest) {
      for (const unsigned char next : data.ToStringView()) hash_ = (hash_ ^ next) * kFnvPrime;
    }
    length_ += data.size();
    return IOStatus::OK();
  }

  IOStatus Append(const Slice &data, const IOOptions &options, const rocksdb::DataVerificationInfo &, IODebugContext *debug) override {
    return Append(data, options, debug);
  }

  // A log is synced while another thread appends to it. A manifest is not.
  IOStatus Sync(const IOOptions &options, IODebugContext *debug) override {
    const uint64_t length = length_;
    if (shared_.failure.happened() || !shared_.failure.Check(target()->Sync(options, debug))) return IOStatus::OK();
    if (name_.kind == FileName::kLog) shared_.progress.Log(name_.number, length);
    if (name_.kind == FileName::kManifest) shared_.progress.Manifest(name_.number, length, hash_);
    return IOStatus::OK();
  }

  IOStatus Fsync(const IOOptions &options, IODebugContext *debug) override { return Sync(options, debug); }

  IOStatus RangeSync(uint64_t offset, uint64_t length, const IOOptions &options, IODebugContext *debug) override {
    if (!shared_.failure.happened()) shared_.failure.Check(target()->RangeSync(offset, length, options, debug));
    return IOStatus::OK();
  }

  // Space is reserved here because the file beneath would set its length on closing, even after damage.
  void SetPreallocationBlockSize(size_t size) override { reserve_step_ = size; }

  void PrepareWrite(size_t offset, size_t length, const IOOptions &options, IODebugContext *debug) override {
    if (reserve_step_ == 0 || offset + length <= reserved_ || shared_.failure.happened()) return;
    const uint64_t end = (offset + length + reserve_step_ - 1) / reserve_step_ * reserve_step_;
    // If there is no room for all of that, there may still be for the write.
    target()->Allocate(reserved_, end - reserved_, options, debug).PermitUncheckedError();
    reserved_ = end;
  }

  IOStatus Close(const IOOptions &options, IODebugContext *debug) override {
    const bool damage = shared_.failure.happened() && shared_.failure.damage();
    if (reserved_ > 0 && !damage) target()->Truncate(length_, options, debug).PermitUncheckedError();
    shared_.failure.Check(target()->Close(options, debug));
    return IOStatus::OK();
  }

 private:
  // The hash is the 64-bit FNV-1a.
  static constexpr uint64_t kFnvBasis = 0xcbf29ce484222325, kFnvPrime = 0x100000001b3;

  const FileName name_;
  Shared &shared_;
  std::atomic<uint64_t> length_{0};
  uint64_t hash_ = kFnvBasis, reserve_step_ = 0, reserved_ = 0;
};

// LimitedReader shows only the start of a file.
class LimitedReader final : public rocksdb::FSSequentialFileOwnerWrapper {
 public:
  LimitedReader(std::unique_ptr<rocksdb::FSSequentialFile> file, uint64_t length)
      : FSSequentialFileOwnerWrapper(std::move(file)), left_(length) {}

  IOStatus Read(size_t length, const IOOptions &options, Slice *result, char *scratch, IODebugContext *debug) override {
    *result = Slice(scratch, 0);
    if (left_ == 0) return IOStatus::OK();
    IOStatus status = target()->Read(std::min<uint64_t>(length, left_), options, result, scratch, debug);
    left_ -= result->size();
    return status;
  }

 private:
  uint64_t left_;
};

class Guard final : public rocksdb::FileSystemWrapper {
 public:
  Guard() : FileSystemWrapper(rocksdb::FileSystem::Default()) {}
  const char *Name() const override { return "PpaxosGuard"; }

  Shared shared;
  // limits has the lengths at which logs and manifests end, by name. It is filled before RocksDB runs.
  std::map<std::string, uint64_t> limits;

  // OpenTable requires a table to be the file that it was when first opened.
  IOStatus OpenTable(const std::string &path, std::unique_ptr<TableFile> *table) {
    if (shared.failure.happened()) return shared.failure.Error();
    *table = std::make_unique<TableFile>(path, shared.failure);
    if (IOStatus status = (*table)->Open(); !status.ok()) return status;
    const std::lock_guard<std::mutex> lock(mutex_);
    const auto known = tables_.emplace(FileName(path).number, (*table)->fingerprint()).first;
    return known->second != (*table)->fingerprint() ? (*table)->Changed() : IOStatus::OK();
  }

  IOStatus NewRandomAccessFile(const std::string &path, const FileOptions &options,
                               std::unique_ptr<rocksdb::FSRandomAccessFile> *file, IODebugContext *debug) override {
    if (FileName(path).kind != FileName::kTable) return target()->NewRandomAccessFile(path, options, file, debug);
    std::unique_ptr<TableFile> table;
    IOStatus status = OpenTable(path, &table);
    if (status.ok()) *file = std::move(table);
    return status;
  }

  IOStatus NewSequentialFile(const std::string &path, const FileOptions &options,
                             std::unique_ptr<rocksdb::FSSequentialFile> *file, IODebugContext *debug) override {
    IOStatus status = target()->NewSequentialFile(path, options, file, debug);
    if (const auto limit = limits.find(FileName(path).base); status.ok() && limit != limits.end()) {
      *file = std::make_unique<LimitedReader>(std::move(*file), limit->second);
    }
    return status;
  }

  IOStatus NewWritableFile(const std::string &path, const FileOptions &options,
                           std::unique_ptr<rocksdb::FSWritableFile> *file, IODebugContext *debug) override {
    if (shared.failure.happened() || !shared.failure.Check(target()->NewWritableFile(path, options, file, debug))) {
      return shared.failure.Error();
    }
    const FileName name(path);
    if (name.kind == FileName::kLog) shared.progress.Log(name.number, 0);
    *file = std::make_unique<GuardedWriter>(std::move(*file), name, shared);
    return IOStatus::OK();
  }

  IOStatus RenameFile(const std::string &from, const std::string &to, const IOOptions &options, IODebugContext *debug) override {
    if (shared.failure.happened() || !shared.failure.Check(target()->RenameFile(from, to, options, debug))) {
      return shared.failure.Error();
    }
    if (FileName(to).base == "CURRENT") shared.progress.NewestManifestIsCurrent();
    return IOStatus::OK();
  }

  IOStatus DeleteFile(const std::string &path, const IOOptions &options, IODebugContext *debug) override {
    if (shared.failure.happened()) return shared.failure.Error();
    if (const FileName name(path); name.kind == FileName::kTable) {
      const std::lock_guard<std::mutex> lock(mutex_);
      tables_.erase(name.number);
    }
    return target()->DeleteFile(path, options, debug);
  }

 private:
  std::mutex mutex_;
  std::map<uint64_t, Fingerprint> tables_;
};

}  // namespace ppaxos

#endif
