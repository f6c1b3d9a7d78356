// The neighbours of a few hundred nodes: a row of bits for each, and the edge between any two at a fixed place.
#pragma once

#include "bits.hpp"

namespace cliques {

class Matrix {
public:
    std::size_t words() const { return words_; }
    const std::uint64_t* row(Slot node) const { return &bits_[node * words_]; }
    bool are_linked(Slot a, Slot b) const { return row(a)[b / 64] >> b % 64 & 1; }

    // Only of two that are linked.
    Slot edge(Slot a, Slot b) const { return edges_[place_of(a, b)]; }

    void make_room(std::size_t nodes) {
        if (nodes <= nodes_) return;
        nodes_ = (nodes + 15) / 16 * 16;
        edges_.resize(nodes_ * (nodes_ - 1) / 2);
        const std::size_t words = (nodes_ + 63) / 64;
        std::vector<std::uint64_t> wider(nodes_ * words);
        for (std::size_t place = 0; place < bits_.size(); ++place) wider[place / words_ * words + place % words_] = bits_[place];
        bits_.swap(wider);
        words_ = words;
    }

    void link(Slot a, Slot b, Slot edge) {
        edges_[place_of(a, b)] = edge;
        flip(a, b);
    }

    void flip(Slot a, Slot b) {
        bits_[a * words_ + b / 64] ^= std::uint64_t{1} << b % 64;
        bits_[b * words_ + a / 64] ^= std::uint64_t{1} << a % 64;
    }

    // Visits the neighbours of a node that are in a set, which is as wide as a row.
    template <class Visit>
    void each_among(Slot node, const std::uint64_t* set, Visit visit) const {
        const std::uint64_t* const near = row(node);
        std::uint64_t filled = 0;  // most words are empty, and a branch on each would be mispredicted
        for (std::size_t word = 0; word < words_; ++word) filled |= std::uint64_t{(near[word] & set[word]) != 0} << word;
        for (std::uint64_t bits = 0; filled != 0;) {
            const std::size_t word = lowest_bit(filled);
            bits = bits != 0 ? bits : near[word] & set[word];
            visit(static_cast<Slot>(word * 64 + lowest_bit(bits)));
            bits &= bits - 1;
            filled &= filled - (bits == 0);
        }
    }

private:
    // A triangle, so that more nodes only add to its end.
    static std::size_t place_of(Slot a, Slot b) {
        const std::size_t high = a > b ? a : b, low = a ^ b ^ high;
        return high * (high - 1) / 2 + low;
    }

    std::vector<std::uint64_t> bits_;
    std::vector<Slot> edges_;
    std::size_t nodes_ = 0, words_ = 0;
};

}  // namespace cliques
