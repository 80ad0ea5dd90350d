// A memtable that puts off ordering its entries until something reads them.
//
// Finding each entry's place in RocksDB's skip list is most of the cost of a put. Here a put only
// notes its entry. A read first sorts the noted entries and links them in order, which takes few
// comparisons. The list itself is RocksDB's. A memtable that was never read is not linked at all: its
// flush walks the sorted notes.

#include <rocksdb/memtablerep.h>
#include <rocksdb/utilities/object_registry.h>

#include <algorithm>
#include <atomic>
#include <memory>
#include <mutex>
#include <vector>

#include "entries.h"

namespace ppaxos {
namespace {

using rocksdb::KeyHandle;

// Walk iterates over sorted notes.
class Walk final : public MemTableRep::Iterator {
 public:
  Walk(const EntryOrder &order, const std::vector<Noted> &sorted) : order_(order), sorted_(sorted), at_(sorted.size()) {}

  // Stepping back from the first entry wraps around, and so is not valid either.
  bool Valid() const override { return at_ < sorted_.size(); }
  const char *key() const override { return sorted_[at_].entry; }
  void Next() override { PrefetchAhead(sorted_, ++at_); }
  void Prev() override { at_--; }
  void SeekToFirst() override { at_ = 0; }
  void SeekToLast() override { at_ = sorted_.size() - 1; }
  void Seek(const Slice &key, const char *encoded) override { at_ = CountBelow(key, encoded, 0); }
  void SeekForPrev(const Slice &key, const char *encoded) override { at_ = CountBelow(key, encoded, 1) - 1; }

 private:
  // CountBelow returns how many entries compare with a key, given in either form, as less than limit.
  size_t CountBelow(const Slice &key, const char *encoded, int limit) const {
    const Slice target = encoded != nullptr ? order_.decode_key(encoded) : key;
    const auto below = [&](const Noted &next) { return order_(next.entry, target) < limit; };
    return std::partition_point(sorted_.begin(), sorted_.end(), below) - sorted_.begin();
  }

  const EntryOrder &order_;
  const std::vector<Noted> &sorted_;
  size_t at_;
};

// One thread inserts, and any may read beside it.
class DeferredList final : public MemTableRep {
 public:
  DeferredList(rocksdb::Allocator *allocator, rocksdb::Logger *logger)
      : MemTableRep(allocator), list_(rocksdb::SkipListFactory().CreateMemTableRep(order_, allocator, nullptr, logger)) {}

  KeyHandle Allocate(size_t length, char **buffer) override {
    const KeyHandle handle = list_->Allocate(length, buffer);
    allocated_ = *buffer;
    return handle;
  }

  void Insert(KeyHandle handle) override {
    const std::lock_guard<std::mutex> lock(noting_);
    noted_.push_back({allocated_, handle, 0});
    unlinked_++;
  }

  void MarkReadOnly() override { read_only_ = true; }

  bool Contains(const char *key) const override { return Linked().Contains(key); }

  void Get(const rocksdb::LookupKey &key, void *argument, bool (*visit)(void *, const char *)) override {
    Linked().Get(key, argument, visit);
  }

  // RocksDB fixes a reader's sequence number before it asks for this, so later entries do not matter.
  Iterator *GetIterator(rocksdb::Arena *arena) override {
    if (arena != nullptr && read_only_) {
      const std::lock_guard<std::mutex> only_writer(linking_);
      if (!linked_any_ && !walked_) {
        Sort(order_, noted_);
        walked_ = true;
        return new (walk_) Walk(order_, noted_);
      }
    }
    return Linked().GetIterator(arena);
  }

  size_t ApproximateMemoryUsage() override { return unlinked_ * sizeof(Noted); }

 private:
  // Linked returns the list with every entry whose Insert has returned.
  MemTableRep &Linked() const {
    if (unlinked_ == 0) return *list_;
    const std::lock_guard<std::mutex> only_writer(linking_);
    if (walked_) {
      if (!linked_any_) Link(noted_);
      return *list_;
    }
    std::vector<Noted> taken;
    {
      const std::lock_guard<std::mutex> lock(noting_);
      taken.swap(noted_);
    }
    Sort(order_, taken);
    Link(taken);
    return *list_;
  }

  void Link(const std::vector<Noted> &sorted) const {
    for (size_t at = 0; at < sorted.size(); at++) {
      PrefetchAhead(sorted, at);
      list_->Insert(sorted[at].handle);
    }
    linked_any_ = true;
    unlinked_ -= sorted.size();
  }

  const EntryOrder order_;
  const std::unique_ptr<MemTableRep> list_;
  // allocated_ is the entry that the next Insert is for.
  const char *allocated_ = nullptr;
  // noting_ guards noted_ and is held only for a moment, so a put does not wait for a reader's sort.
  mutable std::mutex noting_, linking_;
  mutable std::vector<Noted> noted_;
  mutable std::atomic<size_t> unlinked_{0};
  std::atomic<bool> read_only_{false};
  // linking_ guards these two. Once walked_ is set, noted_ is sorted and never changes.
  mutable bool linked_any_ = false;
  bool walked_ = false;
  // RocksDB destroys an iterator made for an arena without freeing it, and does not export the arena's
  // class. So there is room here for one Walk, which is nearly always the flush's.
  alignas(Walk) char walk_[sizeof(Walk)];
};

// It keeps the skip list's name, which is what the options file then gives to RocksDB's tools.
class DeferredListFactory final : public rocksdb::SkipListFactory {
 public:
  using SkipListFactory::CreateMemTableRep;
  MemTableRep *CreateMemTableRep(const MemTableRep::KeyComparator &, rocksdb::Allocator *allocator,
                                 const rocksdb::SliceTransform *, rocksdb::Logger *logger) override {
    return new DeferredList(allocator, logger);
  }
  bool IsInsertConcurrentlySupported() const override { return false; }
  bool CanHandleDuplicatedKey() const override { return false; }
};

}  // namespace
}  // namespace ppaxos

extern "C" void ppaxos_register_memtable(const char *name) {
  rocksdb::ObjectLibrary::Default()->AddFactory<rocksdb::MemTableRepFactory>(
      name, [](const std::string &, std::unique_ptr<rocksdb::MemTableRepFactory> *owner, std::string *) {
        *owner = std::make_unique<ppaxos::DeferredListFactory>();
        return owner->get();
      });
}
