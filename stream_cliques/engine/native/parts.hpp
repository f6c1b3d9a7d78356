// The parts of the open graph: the twin of ../parts.py. An edge is known by the slot of its pair.
#pragma once

#include <set>

#include "block_graph.hpp"
#include "cut_search.hpp"
#include "windows.hpp"

namespace cliques {

class Parts {
public:
    std::vector<Slot> moved;  // since `settle`, each once; some may have been removed again
    std::set<Slot> marked;

    explicit Parts(const Windows& windows, bool are_chains = false)
        : pairs_(windows.pairs), interrupts_(windows.interrupts), are_chains_(are_chains) {}

    std::size_t slot_count() const { return parts_.size(); }
    Slot part_of(Slot edge) const { return edges_[edge].part; }  // NO_SLOT once it is removed
    const std::vector<Slot>& edges_of(Slot part) const { return parts_[part].edges; }

    std::size_t mark(Slot part) const { return parts_[part].mark; }

    void set_mark(Slot part, std::size_t value) {
        if (std::exchange(parts_[part].mark, value) == value) return;
        if (value == 0) marked.erase(part);
        else marked.insert(part);
    }

    void add(const std::vector<Slot>& opened) {
        if (edges_.size() < pairs_.slot_count()) edges_.resize(pairs_.slot_count());
        for (const Slot edge : opened) prefetch(&edges_[edge]);
        graph_.each_fetched(opened, pairs_, [&](Slot edge) { add(edge); });
    }

    void add(Slot edge) {
        interrupts_.spend(100);
        if (edge >= edges_.size()) edges_.resize(pairs_.slot_count());
        const Slot a = graph_.find_or_add(pairs_[edge].u()), b = graph_.find_or_add(pairs_[edge].v());
        edges_[edge].a = a;
        edges_[edge].b = b;
        if (ends_.size() < graph_.slot_count()) ends_.resize(graph_.slot_count());
        if (park(edge)) return put(edge, new_part());
        const Slot part = are_chains_ ? joined_by_ends(a, b) : joined_by_corners(a, b);
        graph_.flip_edge(a, b);
        put(edge, part == NO_SLOT ? new_part() : part);
    }

    // A large part that loses many edges at once is built afresh, as each of them could start a long search.
    void remove(const std::vector<Slot>& gone) {
        for (const Slot edge : gone) edges_[edge].is_leaving = true, ++parts_[part_of(edge)].leaving;
        graph_.each_fetched(gone, pairs_, [&](Slot edge) {
            if (part_of(edge) == NO_SLOT) return;
            const std::size_t size = edges_of(part_of(edge)).size(), leaving = std::exchange(parts_[part_of(edge)].leaving, 0);
            if (leaving == size || (size >= LARGE_PART && leaving * 8 >= size)) rebuild(part_of(edge));
        });
        for (const Slot edge : gone) {
            edges_[edge].is_leaving = false;
            if (part_of(edge) != NO_SLOT) remove_one(edge);
        }
    }

    // Until this is called, the slot of an emptied part is not used again.
    void settle() {
        for (const Slot edge : moved) edges_[edge].has_moved = false;
        moved.clear();
        for (const Slot part : emptied_) {
            if (parts_[part].edges.capacity() > KEPT_CAPACITY) parts_[part].edges = std::vector<Slot>();
            free_.push_back(part);
        }
        emptied_.clear();
    }

private:
    static constexpr std::size_t KEPT_CAPACITY = 32, LARGE_PART = 100;
    static constexpr Slot MANY_SIDES = NO_SLOT - 1;

    struct Part {
        std::vector<Slot> edges;
        std::size_t mark = 0, leaving = 0;
    };

    struct Link {
        Slot part = NO_SLOT, place = 0, a = 0, b = 0;
        Slot side = NO_SLOT;  // that has found it, during a split
        bool has_moved = false, is_leaving = false;
    };

    struct End {
        Slot degree = 0, parked = NO_SLOT;
    };

    struct Side {
        std::vector<Slot> found;
        std::size_t explored;
        Slot merged_into;
        bool is_searching;
    };

    // Some of a node's edges that a split has found. If one side found them all, that side need not look them up.
    struct Reached {
        BlockSet near;
        Slot side = NO_SLOT;
    };

    Slot between(Slot a, Slot b) const { return pairs_.find(Pair::key_of(graph_.id(a), graph_.id(b))); }

    template <class Visit>
    void each_corner(Slot a, Slot b, Visit visit) {
        common_.assign_shared(graph_.near(a), graph_.near(b));
        while (!common_.empty()) {
            const Slot first = common_.pop();
            frontier_.clear();
            common_.move_shared(graph_.near(first), frontier_);
            const bool is_alone = frontier_.empty();
            while (!frontier_.empty() && !common_.empty()) common_.move_shared(graph_.near(frontier_.pop()), frontier_);
            visit(first, is_alone);
        }
    }

    Slot joined_by_corners(Slot a, Slot b) {
        Slot part = NO_SLOT;
        each_corner(a, b, [&](Slot corner, bool is_alone) {
            part = joined(part, part_of(between(a, corner)));
            // Two adjacent corners have linked the edges of both ends already.
            if (is_alone) part = joined(part, part_of(between(b, corner)));
        });
        return part;
    }

    Slot joined_by_ends(Slot a, Slot b) {
        Slot part = NO_SLOT;
        for (const Slot end : {a, b}) {
            if (!graph_.near(end).empty()) part = joined(part, part_of(between(end, graph_.near(end).next_after(end))));
        }
        return part;
    }

    void split_chain(Slot a, Slot b) {
        const std::vector<Slot>& nodes = cut_.side_cut_off(graph_, a, b, interrupts_);
        if (nodes.empty()) return;
        const Slot part = new_part();
        for (const Slot node : nodes) {
            graph_.near(node).each([&](Slot other) {
                if (node < other) take_out(between(node, other)), put(between(node, other), part);
            });
        }
    }

    void remove_one(Slot edge) {
        interrupts_.spend(100);
        const Slot a = edges_[edge].a, b = edges_[edge].b;
        const bool is_linked = edges_of(part_of(edge)).size() > 1;
        take_out(edge);
        unlink(edge);
        if (is_linked && are_chains_) {
            split_chain(a, b);
        } else if (is_linked) {
            seeds_.clear();
            each_corner(a, b, [&](Slot corner, bool is_alone) {
                seeds_.push_back({a, corner});
                if (is_alone) seeds_.push_back({b, corner});
            });
            if (seeds_.size() > 1) split();
        }
        release_ends(edge);
    }

    // An edge with an end that has no other is in no triangle. It waits at that end, which spares a hub's set.
    bool park(Slot edge) {
        bool is_parked = false;
        for (const Slot node : {edges_[edge].a, edges_[edge].b}) {
            End& end = ends_[node];
            if (const Slot waiting = std::exchange(end.parked, NO_SLOT); waiting != NO_SLOT) {
                graph_.flip_edge(edges_[waiting].a, edges_[waiting].b);
            }
            if (++end.degree == 1 && !are_chains_ && !std::exchange(is_parked, true)) end.parked = edge;
        }
        return is_parked;
    }

    void unlink(Slot edge) {
        const Slot a = edges_[edge].a, b = edges_[edge].b;
        if (ends_[a].parked == edge) ends_[a].parked = NO_SLOT;
        else if (ends_[b].parked == edge) ends_[b].parked = NO_SLOT;
        else graph_.flip_edge(a, b);
    }

    void release_ends(Slot edge) {
        for (const Slot node : {edges_[edge].a, edges_[edge].b}) {
            if (--ends_[node].degree == 0) graph_.forget_if_alone(node);
        }
    }

    void rebuild(Slot part) {
        const std::size_t inherited = mark(part);
        set_mark(part, 0);
        rebuilt_.assign(edges_of(part).begin(), edges_of(part).end());
        parts_[part].edges.clear();
        emptied_.push_back(part);
        for (const Slot edge : rebuilt_) {
            edges_[edge].part = NO_SLOT;
            unlink(edge);
            release_ends(edge);
        }
        for (const Slot edge : rebuilt_) {
            if (!edges_[edge].is_leaving) add(edge), set_mark(part_of(edge), inherited);
        }
    }

    Slot new_part() {
        if (free_.empty()) return parts_.emplace_back(), static_cast<Slot>(parts_.size() - 1);
        const Slot part = free_.back();
        free_.pop_back();
        return part;
    }

    void put(Slot edge, Slot part) {
        Link& link = edges_[edge];
        link.part = part;
        link.place = static_cast<Slot>(parts_[part].edges.size());
        parts_[part].edges.push_back(edge);
        if (!std::exchange(link.has_moved, true)) moved.push_back(edge);
    }

    void take_out(Slot edge) {
        const Slot part = std::exchange(edges_[edge].part, NO_SLOT), place = edges_[edge].place;
        std::vector<Slot>& edges = parts_[part].edges;
        edges_[edges[place] = edges.back()].place = place;
        edges.pop_back();
        if (edges.empty()) emptied_.push_back(part);
    }

    Slot joined(Slot large, Slot small) {
        if (large == NO_SLOT || large == small) return small;
        if (edges_of(large).size() < edges_of(small).size()) std::swap(large, small);
        for (const Slot edge : edges_of(small)) put(edge, large);
        parts_[small].edges.clear();
        set_mark(large, std::max(mark(large), mark(small)));
        set_mark(small, 0);
        emptied_.push_back(small);
        return large;
    }

    void split() {
        const auto count = static_cast<Slot>(searching_ = seeds_.size());
        if (sides_.size() < count) sides_.resize(count);
        if (reached_.size() < graph_.slot_count()) reached_.resize(graph_.slot_count());
        for (Slot side = 0; side < count; ++side) {
            sides_[side].explored = 0;
            sides_[side].merged_into = side;
            sides_[side].is_searching = true;
            reach(seeds_[side].first, seeds_[side].second, side);
        }
        for (Slot turn = 0; searching_ > 1; turn = (turn + 1) % count) {
            Side& side = sides_[turn];
            if (side.is_searching && side.explored < side.found.size()) {
                explore(side.found[side.explored++], turn);
            } else if (side.is_searching) {
                const Slot part = new_part();
                set_mark(part, mark(part_of(side.found[0])));
                for (const Slot edge : side.found) take_out(edge), put(edge, part);
                side.is_searching = false;
                --searching_;
            }
        }
        for (Slot side = 0; side < count; ++side) forget_found(sides_[side]);
    }

    Slot leader(Slot side) const {
        while (side < MANY_SIDES && sides_[side].merged_into != side) side = sides_[side].merged_into;
        return side;
    }

    void explore(Slot edge, Slot side) {
        interrupts_.spend(100);
        const Slot a = edges_[edge].a, b = edges_[edge].b;
        for (const Slot end : {a, b}) {
            common_.assign_shared(graph_.near(a), graph_.near(b));
            if (leader(reached_[end].side) == side) common_.drop(reached_[end].near);
            if (common_.any_of([&](Slot corner) { return reach(end, corner, side), searching_ == 1; })) return;
        }
    }

    void reach(Slot a, Slot b, Slot side) {
        const Slot edge = between(a, b);
        if (edges_[edge].side != NO_SLOT) return absorb(leader(edges_[edge].side), side);
        edges_[edge].side = side;
        sides_[side].found.push_back(edge);
        if (sides_[side].found.size() < LARGE_PART) return;  // noting it would cost more than it saves
        for (const auto& [end, other] : {std::pair(a, b), std::pair(b, a)}) {
            Reached& reached = reached_[end];
            reached.near.flip(other);
            reached.side = reached.side == NO_SLOT || leader(reached.side) == side ? side : MANY_SIDES;
        }
    }

    // The other side's edges are explored again, which is cheap as they all count as reached.
    void absorb(Slot other, Slot side) {
        if (other == side) return;
        Side &from = sides_[other], &into = sides_[side];
        if (from.found.size() > into.found.size()) std::swap(from.found, into.found), std::swap(from.explored, into.explored);
        into.found.insert(into.found.end(), from.found.begin(), from.found.end());
        from.found.clear();
        from.merged_into = side;
        from.is_searching = false;
        --searching_;
    }

    void forget_found(Side& side) {
        for (const Slot edge : side.found) {
            edges_[edge].side = NO_SLOT;
            for (const Slot end : {edges_[edge].a, edges_[edge].b}) {
                if (std::exchange(reached_[end].side, NO_SLOT) == NO_SLOT) continue;
                reached_[end].near.clear();
                reached_[end].near.shrink();
            }
        }
        side.found.clear();
    }

    const SlotTable<Pair>& pairs_;
    Interrupts& interrupts_;
    const bool are_chains_;
    CutSearch cut_;
    BlockGraph graph_;
    std::vector<Link> edges_;
    std::vector<End> ends_;  // by node
    std::vector<Part> parts_;
    std::vector<Slot> free_, emptied_, rebuilt_;
    BlockSet common_, frontier_;
    std::vector<std::pair<Slot, Slot>> seeds_;
    std::vector<Side> sides_;
    std::vector<Reached> reached_;
    std::size_t searching_ = 0;
};

}  // namespace cliques
