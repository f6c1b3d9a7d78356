// The search inside one edge's neighbourhood, level by level, on bitsets.
#pragma once

#include "bits.hpp"
#include "interrupts.hpp"
#include "results.hpp"

namespace cliques {

// A common neighbour of the members chosen so far.
struct Candidate {
    Time level;  // of the clique, once it has joined
    Slot node;
    bool spent;  // it counts for maximality, but the cliques with it have been reported
};

// An edge between two candidates that opened after both of them joined.
struct LateEdge {
    Time since;
    std::uint32_t a, b;
};

// What the searches of all widths share.
struct SearchContext {
    std::size_t min_size;
    Interrupts interrupts;
    Results* results = nullptr;
    std::vector<NodeId> members;  // the clique being built, with room for every candidate
    std::vector<NodeId> ids;      // of the candidates
    std::vector<LateEdge> late_edges;
};

template <std::size_t Words>
class LocalSearch {
public:
    using Set = Bits<Words>;

    std::vector<Set> adjacent;
    std::vector<Set> banned;  // edges that count for maximality and the pivot, but may not be used

    explicit LocalSearch(SearchContext& context) : context_(context) {}

    void reset(std::size_t count) {
        count_ = count;
        banned_for_now_.clear();
        adjacent.assign(count, Set(count));
        banned.assign(count, Set(count));
    }

    // Reports the cliques that extend the first `size` members, whose own level is `level`.
    // The candidates are in order of level, and the late edges in order of since.
    void run(const Candidate* candidates, const LateEdge* late, const LateEdge* last, std::size_t size, Time level) {
        Set present(count_), usable(count_);
        std::size_t joined = 0;
        const auto join_nodes = [&] {
            for (; joined < count_ && candidates[joined].level == level_; ++joined) {
                present.add(joined);
                usable.add(joined, !candidates[joined].spent);
            }
        };
        level_ = level;
        join_nodes();
        descend(present, usable, size);
        while (joined < count_ || late != last) {
            level_ = std::min(joined < count_ ? candidates[joined].level : NEVER, late != last ? late->since : NEVER);
            const std::size_t first_node = joined;
            const LateEdge* const first_edge = late;
            join_nodes();
            for (; late != last && late->since == level_; ++late) flip(adjacent, *late);

            // Each new node or edge reports the cliques that use it and none that came before it.
            Set allowed = usable;
            for (std::size_t a = first_node; a < joined; ++a) {
                if (candidates[a].spent) continue;
                context_.members[size] = context_.ids[a];
                descend(adjacent[a] & present, allowed - banned[a], size + 1);
                allowed.flip(a);
            }
            search_edges(first_edge, late, present, allowed, size);
        }
    }

private:
    static void flip(std::vector<Set>& rows, const LateEdge& edge) {
        rows[edge.a].flip(edge.b);
        rows[edge.b].flip(edge.a);
    }

    void search_edges(const LateEdge* first, const LateEdge* last, const Set& present, const Set& allowed,
                      std::size_t size) {
        for (const LateEdge* edge = first; edge != last; ++edge) {
            const std::size_t a = edge->a, b = edge->b;
            if (!allowed.has(a) || !allowed.has(b) || banned[a].has(b)) continue;
            context_.members[size] = context_.ids[a];
            context_.members[size + 1] = context_.ids[b];
            descend(adjacent[a] & adjacent[b] & present, allowed - (banned[a] | banned[b]), size + 2);
            if (edge + 1 == last) break;
            flip(banned, *edge);
            banned_for_now_.push_back(*edge);
        }
        for (const LateEdge& edge : banned_for_now_) flip(banned, edge);
        banned_for_now_.clear();
    }

    // `near` are the common neighbours of the members, of which only those in `allowed` may join.
    void descend(const Set& near, const Set& allowed, std::size_t size) {
        const Set candidates = near & allowed;
        if (candidates.any()) {
            expand(candidates, near - allowed, size);
        } else if (!near.any() && size >= context_.min_size) {
            context_.results->add(context_.members.data(), size, level_);
        }
    }

    // Bron-Kerbosch with Tomita's pivot. Candidates that are adjacent to all others join in one step,
    // which keeps the recursion shallow in a full room.
    void expand(Set candidates, Set excluded, std::size_t size) {
        if (size < context_.min_size && !may_hold(candidates, context_.min_size - size)) return;
        const std::size_t count = candidates.count();
        context_.interrupts.spend(count);

        std::uint64_t best = 0;  // neighbours among the candidates, then place
        const auto rate = [&](std::size_t place) {
            const std::size_t shared = adjacent[place].count_shared(candidates);
            best = std::max<std::uint64_t>(best, std::uint64_t{shared + 1} << 32 | place);
            return shared;
        };
        excluded.each(rate);
        if (best >> 32 > count) return;
        Set universal(count_);
        candidates.each([&](std::size_t place) { universal.add(place, rate(place) + 1 == count); });

        if (universal.any()) {
            Set near = candidates | excluded, allowed = candidates;
            bool usable = true;
            universal.each([&](std::size_t place) {
                usable &= allowed.has(place);
                context_.members[size++] = context_.ids[place];
                near = near & adjacent[place];
                allowed = allowed - banned[place];
            });
            if (usable) descend(near, allowed, size);
            return;
        }
        const Set near = candidates | excluded;
        (candidates - adjacent[static_cast<std::uint32_t>(best)]).each([&](std::size_t place) {
            context_.members[size] = context_.ids[place];
            descend(near & adjacent[place], candidates - banned[place], size + 1);
            candidates.flip(place);
        });
    }

    // False if a greedy colouring shows that the candidates have no clique of this size.
    bool may_hold(Set candidates, std::size_t size) {
        if (candidates.count() < size) return false;
        context_.interrupts.spend(size);
        for (; size > 1; --size) {
            for (Set same_colour = candidates; same_colour.any();) {
                const std::size_t place = same_colour.first();
                candidates.flip(place);
                same_colour.flip(place);
                same_colour = same_colour - adjacent[place];
            }
        }
        return candidates.any();
    }

    SearchContext& context_;
    std::vector<LateEdge> banned_for_now_;
    std::size_t count_ = 0;
    Time level_ = 0;
};

}  // namespace cliques
