// Flat containers. The standard ones cost an allocation and a cache miss or two for each contact.
#pragma once

#include <algorithm>
#include <new>

#include "contract.hpp"

namespace cliques {

// Visits the items from `first` on. Before that, each of the `fetches` in turn prefetches what the next one reads.
template <class Items, class Visit, class... Fetches>
void each_prefetched(const Items& items, std::size_t first, Visit visit, Fetches... fetches) {
    constexpr std::size_t FEW = 32;
    for (; first < items.size(); first += FEW) {
        const std::size_t stop = std::min(items.size(), first + FEW);
        const auto pass = [&](auto& stage) {
            for (std::size_t place = first; place < stop; ++place) stage(items[place]);
        };
        if (stop - first > 4) (pass(fetches), ...);  // fewer leave no time for a fetch
        pass(visit);
    }
}

// A hash table whose entries keep their slot while they live, so that others can refer to them by it.
// An Entry has a `key` and a `next`. A reused slot keeps its other fields.
template <class Entry>
class SlotTable {
public:
    using Key = decltype(Entry::key);

    Entry& operator[](Slot slot) { return entries_[slot]; }
    const Entry& operator[](Slot slot) const { return entries_[slot]; }
    std::size_t slot_count() const { return entries_.size(); }

    // With so many callers, compilers do not inline these unasked, which costs a tenth of the speed.
    [[gnu::always_inline]] Slot find(Key key) const {
        Slot slot = heads_[bucket(key)];
        while (slot != NO_SLOT && entries_[slot].key != key) slot = entries_[slot].next;
        return slot;
    }

    [[gnu::always_inline]] Slot find_or_add(Key key) {
        const Slot slot = find(key);
        return slot != NO_SLOT ? slot : add(key);
    }

    [[gnu::always_inline]] void remove(Slot slot) {
        Slot* link = &heads_[bucket(entries_[slot].key)];
        while (*link != slot) link = &entries_[*link].next;
        *link = entries_[slot].next;
        entries_[slot].next = free_;
        free_ = slot;
    }

    // Makes room in an empty table, which saves growing it step by step.
    void reserve(std::size_t count) {
        entries_.reserve(count + count / 4);
        while (std::size_t{1} << (64 - shift_) <= count * BUCKETS_PER_ENTRY) --shift_;
        heads_.assign(std::size_t{1} << (64 - shift_), NO_SLOT);
    }

    void prefetch_bucket(Key key) const { prefetch(&heads_[bucket(key)]); }

    // Returns the slot that the key most likely has, or NO_SLOT.
    Slot prefetch_entry(Key key) const {
        const Slot slot = heads_[bucket(key)];
        prefetch(entries_.data() + (slot == NO_SLOT ? 0 : slot));
        return slot;
    }

private:
    // Mostly empty buckets keep chains short, which matters more than their four bytes each.
    static constexpr std::size_t BUCKETS_PER_ENTRY = 4;
    static constexpr std::size_t SMALL_TABLE = 1 << 14;  // buckets; one that fits the cache can afford more

    std::size_t bucket(std::uint64_t key) const {
        key *= 0x9E3779B97F4A7C15u;
        return static_cast<std::size_t>(((key ^ key >> 32) * 0xD6E8FEB86659FD93u) >> shift_);
    }

    [[gnu::always_inline]] Slot add(Key key) {
        if (free_ == NO_SLOT) grow();
        const Slot slot = free_;
        free_ = entries_[slot].next;
        entries_[slot].key = key;
        link(slot);
        return slot;
    }

    void link(Slot slot) {
        Slot& head = heads_[bucket(entries_[slot].key)];
        entries_[slot].next = head;
        head = slot;
    }

    [[gnu::noinline]] void grow() {
        if (entries_.size() == NO_SLOT) throw std::bad_alloc();
        if (entries_.size() * (heads_.size() < SMALL_TABLE ? 4 : 1) * BUCKETS_PER_ENTRY >= heads_.size()) {
            heads_ = std::vector<Slot>(heads_.size() * 2, NO_SLOT);
            --shift_;
            for (Slot slot = 0; slot < entries_.size(); ++slot) link(slot);  // none is free
        }
        entries_.emplace_back().next = NO_SLOT;
        free_ = static_cast<Slot>(entries_.size() - 1);
    }

    std::vector<Entry> entries_;
    std::vector<Slot> heads_ = std::vector<Slot>(64, NO_SLOT);
    int shift_ = 64 - 6;
    Slot free_ = NO_SLOT;
};

template <class Item>
class Queue {
public:
    std::size_t size() const { return tail_ - head_; }
    bool empty() const { return head_ == tail_; }
    // Past the end this gives a stale or zero item, which is harmless for prefetching.
    const Item& operator[](std::size_t place) const { return items_[(head_ + place) & mask_]; }
    Item& operator[](std::size_t place) { return items_[(head_ + place) & mask_]; }
    const Item& front() const { return (*this)[0]; }
    Item& back() { return items_[(tail_ - 1) & mask_]; }
    void pop(std::size_t count = 1) { head_ += count; }
    void keep_first(std::size_t count) { tail_ = head_ + count; }

    void push(const Item& item) {
        if (size() > mask_) grow();
        items_[tail_++ & mask_] = item;
    }

private:
    void grow() {
        std::vector<Item> larger(items_.size() * 2);
        for (std::size_t place = 0; place < size(); ++place) larger[place] = (*this)[place];
        tail_ = size();
        head_ = 0;
        items_.swap(larger);
        mask_ = items_.size() - 1;
    }

    std::vector<Item> items_ = std::vector<Item>(64);
    std::size_t head_ = 0, tail_ = 0, mask_ = 63;
};

}  // namespace cliques
