// Whether some nodes lie in one clique of a given size: the twin of ../witnesses.py.
#pragma once

#include <deque>

#include "block_graph.hpp"

namespace cliques {

struct OutOfWork {};

class WitnessSearch {
public:
    std::size_t reserve = 0;

    void begin_question() { free_ = FREE_WORK; }

    void spend(std::size_t work) {
        const std::size_t drawn = work - std::min(work, free_);
        free_ -= work - drawn;
        reserve -= std::min(reserve, drawn);
        if (drawn > 0 && reserve == 0) throw OutOfWork();
    }

    // Adds candidates to `clique` until it has `size` members. `near(node)` gives a node's neighbours.
    template <class Near>
    bool find(Near near, const BlockSet& candidates, std::size_t size, std::vector<Slot>& clique) {
        const std::size_t seeds = clique.size();
        if (seeds + candidates.count() < size) return false;
        // In a crowd the first try nearly always succeeds. Going round spreads the witnesses over the room.
        for (colour_ = candidates; !colour_.empty() && clique.size() < size; colour_.keep(near(clique.back()))) {
            clique.push_back(colour_.next_after(clique.back()));
        }
        if (clique.size() >= size) return true;
        clique.resize(seeds);
        level(0).left = candidates;
        return branch(near, 0, size, clique);
    }

private:
    struct Level {
        BlockSet left, branches;
    };

    Level& level(std::size_t depth) { return depth < levels_.size() ? levels_[depth] : levels_.emplace_back(); }

    // Every clique that is large enough has a node that a greedy colouring with one colour less leaves over.
    template <class Near>
    bool branch(Near near, std::size_t depth, std::size_t size, std::vector<Slot>& clique) {
        auto& [left, branches] = level(depth);
        const std::size_t missing = size - clique.size(), count = left.count();
        if (missing == 0 || count < missing) return missing == 0;
        spend(count * (left.words() + 2));
        branches = left;
        for (std::size_t colours = 1; colours < missing && !branches.empty(); ++colours) {
            for (colour_ = branches; !colour_.empty();) {
                const Slot node = colour_.pop();
                branches.flip(node);
                colour_.drop(near(node));
            }
        }
        while (!branches.empty()) {
            clique.push_back(branches.pop());
            left.flip(clique.back());
            level(depth + 1).left.assign_shared(left, near(clique.back()));
            if (branch(near, depth + 1, size, clique)) return true;
            clique.pop_back();
        }
        return false;
    }

    std::size_t free_ = 0;
    BlockSet colour_;
    std::deque<Level> levels_;  // which keeps references valid as it grows
};

}  // namespace cliques
