// A memtable that puts off ordering its entries until something reads them.
//
// Finding each entry's place in RocksDB's skip list is most of the cost of a put. Here a put only
// notes its entry. A read or a flush first sorts the noted entries and links them in order, which
// takes few comparisons. Under puts alone that happens once for each memtable, on the flush thread;
// under a mixed load it happens a little at a time. The list itself is RocksDB's.

#include <endian.h>
#include <rocksdb/memtablerep.h>
#include <rocksdb/utilities/object_registry.h>

#include <algorithm>
#include <atomic>
#include <cstring>
#include <memory>
#include <mutex>
#include <vector>

namespace {

using rocksdb::KeyHandle;
using rocksdb::MemTableRep;
using rocksdb::Slice;

constexpr size_t kWord = sizeof(uint64_t);

uint64_t LoadWord(const char *bytes) {
  uint64_t word;
  std::memcpy(&word, bytes, sizeof word);
  return word;
}

// KeyWord returns up to a word of a key as a number that sorts as those bytes do. The word that
// follows each key makes it safe to load past the key's end.
uint64_t KeyWord(const char *bytes, size_t length) {
  const uint64_t word = be64toh(LoadWord(bytes));
  return length >= kWord ? word : word & ~(~uint64_t{0} >> 8 * length);
}

// EntryOrder is RocksDB's order under the bytewise comparator, without its layers of virtual calls.
// An entry starts with the length of its internal key, as a varint. That key is the user's key and
// then a little-endian word with the sequence number above its low byte. Newer entries come first.
class EntryOrder final : public MemTableRep::KeyComparator {
 public:
  Slice decode_key(const char *entry) const override {
    const auto first = static_cast<unsigned char>(*entry);
    return first < 0x80 ? Slice(entry + 1, first) : KeyComparator::decode_key(entry);
  }

  Slice UserKey(const char *entry) const {
    const Slice internal = decode_key(entry);
    return Slice(internal.data(), internal.size() - kWord);
  }

  int operator()(const char *a, const char *b) const override { return (*this)(a, decode_key(b)); }

  int operator()(const char *entry, const Slice &b) const override {
    const Slice a = decode_key(entry);
    const size_t a_size = a.size() - kWord, b_size = b.size() - kWord, common = std::min(a_size, b_size);
    for (size_t at = 0; at < common; at += kWord) {
      const uint64_t left = KeyWord(a.data() + at, common - at), right = KeyWord(b.data() + at, common - at);
      if (left != right) return Compare(left, right);
    }
    if (a_size != b_size) return Compare(a_size, b_size);
    return Compare(le64toh(LoadWord(b.data() + b_size)) >> 8, le64toh(LoadWord(a.data() + a_size)) >> 8);
  }

 private:
  static int Compare(uint64_t a, uint64_t b) { return (a > b) - (a < b); }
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

  bool Contains(const char *key) const override { return Linked().Contains(key); }

  void Get(const rocksdb::LookupKey &key, void *argument, bool (*visit)(void *, const char *)) override {
    Linked().Get(key, argument, visit);
  }

  // RocksDB fixes a reader's sequence number before it asks for this, so later entries do not matter.
  Iterator *GetIterator(rocksdb::Arena *arena) override { return Linked().GetIterator(arena); }

  size_t ApproximateMemoryUsage() override { return unlinked_ * sizeof(Noted); }

 private:
  struct Noted {
    const char *entry;
    KeyHandle handle;
    // head is the key's first word after the prefix that all share. It decides most comparisons
    // without a visit to the entry.
    uint64_t head;
  };

  void Sort(std::vector<Noted> &entries) const {
    if (entries.size() < 2) return;
    Slice shared = order_.UserKey(entries[0].entry);
    for (const Noted &next : entries) {
      const Slice key = order_.UserKey(next.entry);
      if (!key.starts_with(shared)) shared = Slice(shared.data(), shared.difference_offset(key));
    }
    for (Noted &next : entries) {
      const Slice key = order_.UserKey(next.entry);
      next.head = KeyWord(key.data() + shared.size(), key.size() - shared.size());
    }
    std::sort(entries.begin(), entries.end(), [this](const Noted &a, const Noted &b) {
      return a.head != b.head ? a.head < b.head : order_(a.entry, b.entry) < 0;
    });
  }

  // Linked returns the list with every entry whose Insert has returned.
  MemTableRep &Linked() const {
    if (unlinked_ == 0) return *list_;
    const std::lock_guard<std::mutex> only_writer(linking_);
    std::vector<Noted> taken;
    {
      const std::lock_guard<std::mutex> lock(noting_);
      taken.swap(noted_);
    }
    Sort(taken);
    for (const Noted &next : taken) list_->Insert(next.handle);
    unlinked_ -= taken.size();
    return *list_;
  }

  const EntryOrder order_;
  const std::unique_ptr<MemTableRep> list_;
  // allocated_ is the entry that the next Insert is for.
  const char *allocated_ = nullptr;
  // noting_ guards noted_ and is held only for a moment, so a put does not wait for a reader's sort.
  mutable std::mutex noting_, linking_;
  mutable std::vector<Noted> noted_;
  mutable std::atomic<size_t> unlinked_{0};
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

extern "C" void ppaxos_register_memtable(const char *name) {
  rocksdb::ObjectLibrary::Default()->AddFactory<rocksdb::MemTableRepFactory>(
      name, [](const std::string &, std::unique_ptr<rocksdb::MemTableRepFactory> *owner, std::string *) {
        *owner = std::make_unique<DeferredListFactory>();
        return owner->get();
      });
}
