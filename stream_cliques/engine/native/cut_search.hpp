// Whether two nodes are still connected once their edge has gone: the twin of `Chains` in ../parts.py.
#pragma once

#include "block_graph.hpp"

namespace cliques {

class CutSearch {
public:
    // The nodes of the smaller side. None if the two are connected, or if one of them has no edge left.
    const std::vector<Slot>& side_cut_off(const BlockGraph& graph, Slot a, Slot b, Interrupts& interrupts) {
        if (graph.near(a).empty() || graph.near(b).empty()) return none_;
        common_.assign_shared(graph.near(a), graph.near(b));
        if (!common_.empty()) return none_;
        if (stamps_.size() < graph.slot_count()) stamps_.resize(graph.slot_count());
        stamp_ += 2;
        reached_[0] = {a}, reached_[1] = {b};
        stamps_[a] = stamp_, stamps_[b] = stamp_ + 1;
        std::size_t explored[2] = {}, work[2] = {};
        const auto cost = [&](std::size_t side) { return work[side] + graph.near(reached_[side][explored[side]]).words(); };
        while (true) {
            const std::size_t side = cost(1) < cost(0);
            const BlockSet& others = graph.near(reached_[side][explored[side]++]);
            const bool has_met = others.any_of([&](Slot other) {
                ++work[side];
                if (stamps_[other] < stamp_) stamps_[other] = stamp_ + side, reached_[side].push_back(other);
                return stamps_[other] != stamp_ + side;
            });
            interrupts.spend(others.words());
            if (has_met) return none_;
            if (explored[side] == reached_[side].size()) return reached_[side];
        }
    }

private:
    std::vector<Slot> reached_[2], none_;
    std::vector<std::uint64_t> stamps_;  // by node: which side of which search has reached it
    std::uint64_t stamp_ = 0;
    BlockSet common_;
};

}  // namespace cliques
