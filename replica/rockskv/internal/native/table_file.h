// Reading a table file that may be changed, shortened or replaced at any time.
#ifndef PPAXOS_TABLE_FILE_H
#define PPAXOS_TABLE_FILE_H

#include <fcntl.h>
#include <rocksdb/file_system.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <string_view>
#include <system_error>

#include "failure.h"

namespace ppaxos {

using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::Slice;

// Fingerprint tells a table file from any other. A file's tail has its unique id, and also the parts
// that RocksDB acts on before it has verified them: the footer and the properties.
struct Fingerprint {
  uint64_t size = 0;
  size_t tail_hash = 0;
  bool operator!=(const Fingerprint &other) const { return size != other.size || tail_hash != other.tail_hash; }
};

// A block's checksum does not say which file it belongs in, so each read checks that too.
class TableFile final : public rocksdb::FSRandomAccessFile {
 public:
  TableFile(std::string path, Failure &failure) : path_(std::move(path)), failure_(failure) {}
  ~TableFile() override {
    if (fd_ >= 0) close(fd_);
  }

  IOStatus Open() {
    fd_ = open(path_.c_str(), O_RDONLY | O_CLOEXEC);
    if (fd_ < 0 && errno == ENOENT) return Damage("is missing");
    struct stat info;
    if (fd_ < 0 || fstat(fd_, &info) != 0) return SystemError();
    modified_ = Modified(info);
    return TakeFingerprint(info, &fingerprint_);
  }

  const Fingerprint &fingerprint() const { return fingerprint_; }
  IOStatus Damage(const char *what) const { return failure_.Set(path_ + " " + what, true); }
  IOStatus Changed() const { return Damage("has changed since it was written"); }

  // Evict drops the file from the kernel's cache, so that the next reads come from the disk.
  void Evict() const { posix_fadvise(fd_, 0, 0, POSIX_FADV_DONTNEED); }

  IOStatus Read(uint64_t offset, size_t length, const IOOptions &, Slice *result, char *scratch, IODebugContext *) const override {
    *result = Slice(scratch, 0);
    // RocksDB reads ahead past the end.
    length = std::min<uint64_t>(length, fingerprint_.size - std::min(offset, fingerprint_.size));
    IOStatus status = ReadFully(offset, length, scratch);
    if (status.ok()) status = CheckUnchanged();
    if (status.ok()) *result = Slice(scratch, length);
    return status;
  }

  IOStatus Prefetch(uint64_t offset, size_t length, const IOOptions &, IODebugContext *) override {
    posix_fadvise(fd_, static_cast<off_t>(offset), static_cast<off_t>(length), POSIX_FADV_WILLNEED);
    return IOStatus::OK();
  }

  void Hint(AccessPattern pattern) override { posix_fadvise(fd_, 0, 0, pattern == kRandom ? POSIX_FADV_RANDOM : POSIX_FADV_NORMAL); }

 private:
  static constexpr size_t kTail = 4096;

  static int64_t Modified(const struct stat &info) { return info.st_mtim.tv_sec * int64_t{1000000000} + info.st_mtim.tv_nsec; }

  IOStatus SystemError() const {
    const int code = errno;
    return failure_.Set("read " + path_ + ": " + std::generic_category().message(code), false);
  }

  IOStatus ReadFully(uint64_t offset, size_t length, char *to) const {
    for (size_t done = 0; done < length;) {
      const ssize_t got = pread(fd_, to + done, length - done, static_cast<off_t>(offset + done));
      if (got == 0) return Damage("has been shortened");
      if (got < 0 && errno != EINTR) return SystemError();
      if (got > 0) done += static_cast<size_t>(got);
    }
    return IOStatus::OK();
  }

  IOStatus TakeFingerprint(const struct stat &info, Fingerprint *taken) const {
    char tail[kTail];
    taken->size = static_cast<uint64_t>(info.st_size);
    const size_t length = std::min<uint64_t>(taken->size, kTail);
    IOStatus status = ReadFully(taken->size - length, length, tail);
    if (status.ok()) taken->tail_hash = std::hash<std::string_view>()({tail, length});
    return status;
  }

  IOStatus CheckUnchanged() const {
    struct stat info;
    if (fstat(fd_, &info) != 0) return SystemError();
    if (Modified(info) == modified_) return IOStatus::OK();
    Fingerprint now;
    if (IOStatus status = TakeFingerprint(info, &now); !status.ok()) return status;
    if (now != fingerprint_) return Changed();
    modified_ = Modified(info);
    return IOStatus::OK();
  }

  const std::string path_;
  Failure &failure_;
  int fd_ = -1;
  Fingerprint fingerprint_;
  mutable std::atomic<int64_t> modified_{0};
};

}  // namespace ppaxos

#endif
