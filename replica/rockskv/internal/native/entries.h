// The order of a memtable's entries, and a sort that seldom has to visit them.
#ifndef PPAXOS_ENTRIES_H
#define PPAXOS_ENTRIES_H

#include <endian.h>
#include <rocksdb/memtablerep.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <numeric>
#include <vector>

namespace ppaxos {

using rocksdb::MemTableRep;
using rocksdb::Slice;

constexpr size_t kWord = sizeof(uint64_t);

inline uint64_t LoadWord(const char *bytes) {
  uint64_t word;
  std::memcpy(&word, bytes, sizeof word);
  return word;
}

// KeyWord returns up to a word of a key as a number that sorts as those bytes do. The word that
// follows each key makes it safe to load past the key's end.
inline uint64_t KeyWord(const char *bytes, size_t length) {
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

// Noted is an entry that has no place in the order yet.
struct Noted {
  const char *entry;
  rocksdb::KeyHandle handle;
  // head is seven bytes of the key, after the prefix that all share, and then how many bytes the key has
  // there, up to kWord. It decides most comparisons without a visit to the entry.
  uint64_t head;
};

// Sorted entries lie all over the memtable, so whoever walks them asks for one that is some way ahead.
// GCC takes a function that only prefetches for one without effect, and drops the calls unless it is inlined.
[[gnu::always_inline]] inline void PrefetchAhead(const std::vector<Noted> &entries, size_t at) {
  constexpr size_t kAhead = 8, kCacheLine = 64;
  if (at + kAhead >= entries.size()) return;
  __builtin_prefetch(entries[at + kAhead].entry);
  __builtin_prefetch(entries[at + kAhead].entry + kCacheLine);
}

inline void SetHeads(const EntryOrder &order, std::vector<Noted> &entries) {
  Slice shared = order.UserKey(entries[0].entry);
  for (size_t at = 0; at < entries.size(); at++) {
    PrefetchAhead(entries, at);
    const Slice key = order.UserKey(entries[at].entry);
    if (!key.starts_with(shared)) shared = Slice(shared.data(), shared.difference_offset(key));
  }
  for (size_t at = 0; at < entries.size(); at++) {
    PrefetchAhead(entries, at);
    const Slice key = order.UserKey(entries[at].entry);
    const size_t rest = std::min(key.size() - shared.size(), kWord);
    entries[at].head = KeyWord(key.data() + shared.size(), std::min(rest, kWord - 1)) | rest;
  }
}

// SortByHead is a stable radix sort, which passes over the bytes that all heads share.
inline void SortByHead(std::vector<Noted> &entries) {
  uint64_t varying = 0;
  for (const Noted &next : entries) varying |= next.head ^ entries[0].head;
  std::vector<Noted> moved(entries.size());
  for (unsigned shift = 0; shift < 8 * kWord; shift += 8) {
    if ((varying >> shift & 0xff) == 0) continue;
    std::array<size_t, 256> starts{};
    for (const Noted &next : entries) starts[next.head >> shift & 0xff]++;
    std::exclusive_scan(starts.begin(), starts.end(), starts.begin(), size_t{0});
    for (const Noted &next : entries) moved[starts[next.head >> shift & 0xff]++] = next;
    entries.swap(moved);
  }
}

// Sort orders entries that are in the order of their insertion, and so of their sequence numbers.
// RocksDB's experimental mempurge, which is off, would insert them otherwise.
inline void Sort(const EntryOrder &order, std::vector<Noted> &entries) {
  constexpr size_t kFewestForRadix = 256;
  if (entries.size() < 2) return;
  SetHeads(order, entries);
  const auto before = [&order](const Noted &a, const Noted &b) {
    return a.head != b.head ? a.head < b.head : order(a.entry, b.entry) < 0;
  };
  if (entries.size() < kFewestForRadix) return std::sort(entries.begin(), entries.end(), before);
  std::reverse(entries.begin(), entries.end());
  SortByHead(entries);
  for (auto run = entries.begin(); run != entries.end();) {
    const uint64_t head = run->head;
    const auto end = std::find_if(run, entries.end(), [head](const Noted &next) { return next.head != head; });
    // A head that holds all the rest of its key is shared only by that key's versions, newest first.
    if ((head & 0xff) == kWord) std::sort(run, end, before);
    run = end;
  }
}

}  // namespace ppaxos

#endif
