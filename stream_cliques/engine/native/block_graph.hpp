// A graph whose neighbour sets are sparse bitsets: a pair costs a word, and a full room a bit a person.
#pragma once

#include <algorithm>

#include "bits.hpp"
#include "windows.hpp"

namespace cliques {

// A set of slots, as the non-empty 64-bit words of a bitset, in order.
class BlockSet {
public:
    bool empty() const { return blocks_.empty(); }
    std::size_t words() const { return blocks_.size(); }
    void clear() { blocks_.clear(); }
    void prefetch_words() const { prefetch(blocks_.data()); }

    std::size_t count() const {
        std::size_t total = 0;
        for (const Block& block : blocks_) total += count_bits(block.bits);
        return total;
    }

    bool has(Slot slot) const {
        const std::size_t place = place_of(slot / 64);
        return place < words() && blocks_[place].index == slot / 64 && blocks_[place].bits >> slot % 64 & 1;
    }

    void flip(Slot slot) {
        auto block = blocks_.begin() + static_cast<std::ptrdiff_t>(place_of(slot / 64));
        if (block == blocks_.end() || block->index != slot / 64) block = blocks_.insert(block, {0, slot / 64});
        if ((block->bits ^= std::uint64_t{1} << slot % 64) == 0) blocks_.erase(block);
    }

    // Removes and returns a member of a set that is not empty.
    Slot pop() {
        Block& block = blocks_.back();
        const Slot slot = block.index * 64 + static_cast<Slot>(lowest_bit(block.bits));
        if ((block.bits &= block.bits - 1) == 0) blocks_.pop_back();
        return slot;
    }

    // The first member after `slot`, going round. The set is not empty.
    Slot next_after(Slot slot) const {
        for (std::size_t place = place_of(slot / 64); place < words(); ++place) {
            const Block& block = blocks_[place];
            const std::uint64_t bits = block.bits & (block.index == slot / 64 ? ~std::uint64_t{1} << slot % 64 : ~0ull);
            if (bits != 0) return block.index * 64 + static_cast<Slot>(lowest_bit(bits));
        }
        return blocks_[0].index * 64 + static_cast<Slot>(lowest_bit(blocks_[0].bits));
    }

    template <class Test>
    bool any_of(Test test) const {
        for (const Block& block : blocks_) {
            for (std::uint64_t bits = block.bits; bits != 0; bits &= bits - 1) {
                if (test(block.index * 64 + static_cast<Slot>(lowest_bit(bits)))) return true;
            }
        }
        return false;
    }

    template <class Visit>
    void each(Visit visit) const {
        any_of([&](Slot slot) { return visit(slot), false; });
    }

    void assign_shared(const BlockSet& one, const BlockSet& other) {
        const bool is_smaller = one.words() <= other.words();
        *this = is_smaller ? one : other;
        keep(is_smaller ? other : one);
    }

    void keep(const BlockSet& other) {
        combine(other, [](std::uint32_t, std::uint64_t mine, std::uint64_t its) { return mine & its; });
    }

    void drop(const BlockSet& other) {
        combine(other, [](std::uint32_t, std::uint64_t mine, std::uint64_t its) { return mine & ~its; });
    }

    // Drops the members of `other`, and adds those that were here to the end of `moved`, out of order.
    void move_shared(const BlockSet& other, BlockSet& moved) {
        combine(other, [&](std::uint32_t index, std::uint64_t mine, std::uint64_t its) {
            if ((mine & its) != 0) moved.blocks_.push_back({mine & its, index});
            return mine & ~its;
        });
    }

    // A free slot keeps a small set for its next node. Large ones would pile up as hubs come and go.
    void shrink() {
        if (blocks_.capacity() > 8) blocks_ = std::vector<Block>();
    }

private:
    struct Block {
        std::uint64_t bits;
        std::uint32_t index;
    };

    std::size_t place_of(std::uint32_t index) const {
        const auto before = [](const Block& block, std::uint32_t wanted) { return block.index < wanted; };
        return static_cast<std::size_t>(std::lower_bound(blocks_.begin(), blocks_.end(), index, before) - blocks_.begin());
    }

    template <class Operation>
    void combine(const BlockSet& other, Operation operation) {
        const bool searches = other.words() > 8 * words();  // so that a hub costs its small neighbours little
        const Block *its = other.blocks_.data(), *const last = its + other.words();
        Block* kept = blocks_.data();
        for (const Block block : blocks_) {
            if (searches) its = other.blocks_.data() + other.place_of(block.index);
            while (its != last && its->index < block.index) ++its;
            const std::uint64_t bits = its != last && its->index == block.index ? its->bits : 0;
            *kept = {operation(block.index, block.bits, bits), block.index};
            kept += kept->bits != 0;
        }
        blocks_.erase(blocks_.begin() + (kept - blocks_.data()), blocks_.end());
    }

    std::vector<Block> blocks_;
};

// Nodes are known by slots, which are small, so that the people of one room tend to share words.
class BlockGraph {
public:
    std::size_t slot_count() const { return nodes_.slot_count(); }
    Slot find(NodeId id) const { return nodes_.find(id); }
    [[gnu::always_inline]] Slot find_or_add(NodeId id) { return nodes_.find_or_add(id); }
    NodeId id(Slot node) const { return nodes_[node].key; }
    const BlockSet& near(Slot node) const { return nodes_[node].near; }

    // Visits the runs, with their ends' neighbours prefetched.
    template <class Visit>
    void each_fetched(const std::vector<Slot>& runs, const SlotTable<Pair>& pairs, Visit visit) const {
        const auto for_ends = [&](auto fetch) { return [&pairs, fetch](Slot run) { fetch(pairs[run].u()), fetch(pairs[run].v()); }; };
        const auto words = [&](NodeId id) {
            if (const Slot node = nodes_.prefetch_entry(id); node != NO_SLOT) near(node).prefetch_words();
        };
        each_prefetched(runs, 0, visit, for_ends([&](NodeId id) { nodes_.prefetch_bucket(id); }),
                        for_ends([&](NodeId id) { nodes_.prefetch_entry(id); }), for_ends(words));
    }

    void flip_edge(Slot a, Slot b) {
        nodes_[a].near.flip(b);
        nodes_[b].near.flip(a);
    }

    void forget_if_alone(Slot node) {
        if (!near(node).empty() || find(id(node)) != node) return;
        nodes_[node].near.shrink();
        nodes_.remove(node);
    }

private:
    struct Entry {
        NodeId key = 0;
        Slot next = NO_SLOT;
        BlockSet near;
    };

    SlotTable<Entry> nodes_;
};

}  // namespace cliques
