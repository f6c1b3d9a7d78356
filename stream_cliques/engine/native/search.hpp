// Runs to cliques: the twin of ../search.py. This part finds each edge's neighbourhood in the graph.
#pragma once

#include <unordered_map>

#include "graph.hpp"
#include "local_search.hpp"

namespace cliques {

class Search {
public:
    Search(const Graph& graph, std::size_t min_size) : graph_(graph) { context_.min_size = min_size; }

    Interrupts& interrupts() { return context_.interrupts; }

    // Reports each maximal clique that uses one of the edges, once. Edges after `youngest` count as absent.
    void run(const std::vector<Slot>& edges, Time youngest, Results& results) {
        start(youngest, results);
        if (!graph_.is_dense()) {
            for (const Slot edge : edges) graph_.prefetch_ends(edge);
            for (const Slot edge : edges) graph_.prefetch_neighbours(edge);
        }
        for (const Slot edge : edges) {
            const Time since = graph_.since(edge);
            const auto [u, v] = graph_.edges[edge].ends;
            const std::size_t degree = graph_.is_parked(edge) ? 1 : std::min(graph_.degree(u), graph_.degree(v));
            if (since > youngest || degree + 1 < context_.min_size) continue;
            if (degree > FEW_NEIGHBOURS && edges.size() > 1) {
                pending_.push_back({since, edge});
            } else if (degree > 1) {
                search_edge(edge, since);
            } else {
                const NodeId members[] = {graph_.pair(edge).u(), graph_.pair(edge).v()};
                results.add(members, 2, since);
            }
        }
        // Oldest first, as those leave the least to the rest.
        const auto older = [](const Pending& a, const Pending& b) { return a.since < b.since; };
        std::sort(pending_.begin(), pending_.end(), older);
        for (const auto [since, edge] : pending_) search_edge(edge, since);
        clear_marks();
    }

private:
    // Walking a list beats looking each candidate up, until the list is this many times longer.
    static constexpr std::size_t WALK_FACTOR = 6;
    // Bitsets cost the square of their width, so a wider neighbourhood is split by its nodes first.
    static constexpr std::size_t WIDEST = 2048;
    // Up to this degree a search is so cheap that sorting its edge would cost more than it saves.
    static constexpr std::size_t FEW_NEIGHBOURS = 6;
    static constexpr std::uint32_t NO_PLACE = UINT32_MAX;

    struct Pending {
        Time since;
        Slot edge;
    };

    enum class Mark : std::uint8_t { none, has_searched_edge, finished };

    void start(Time youngest, Results& results) {
        if (std::exchange(is_running_, true)) {  // the last search was cut short
            places_.clear();
            placed_.clear();
            marks_.clear();
            searched_.clear();
            pending_.clear();
            marked_.clear();
        }
        places_.resize(graph_.nodes.slot_count(), NO_PLACE);
        placed_.resize(graph_.matrix.words());
        marks_.resize(graph_.nodes.slot_count(), Mark::none);
        searched_.resize(graph_.edges.size(), false);
        youngest_ = youngest;
        context_.results = &results;
    }

    void clear_marks() {
        for (const Slot edge : marked_) {
            searched_[edge] = false;
            for (const Slot node : graph_.edges[edge].ends) marks_[node] = Mark::none;
        }
        marked_.clear();
        pending_.clear();
        is_running_ = false;
    }

    void search_edge(Slot edge, Time since) {
        Slot u = graph_.edges[edge].ends[0], v = graph_.edges[edge].ends[1];
        if (marks_[u] == Mark::finished || marks_[v] == Mark::finished) return;
        if (graph_.degree(u) > graph_.degree(v)) std::swap(u, v);
        context_.interrupts.spend(graph_.degree(u));

        // A node is finished if the other end can join any clique of it, for then this edge is in them all.
        std::size_t covered_u = 1, covered_v = 1;
        common_.clear();
        each_common(u, v, [&](const Neighbour& from_u, const Neighbour& from_v) {
            const Time level = std::max({since, from_u.since, from_v.since});
            const Mark mark = marks_[from_u.node];
            covered_u += from_u.since == level;
            covered_v += from_v.since == level;
            const bool spent = mark != Mark::none &&
                               (mark == Mark::finished || searched_[from_u.edge] || searched_[from_v.edge]);
            common_.push_back({level, from_u.node, spent});
        });
        if (common_.size() + 2 < context_.min_size) return;

        context_.members.resize(std::max(context_.members.size(), common_.size() + 2));
        context_.members[0] = graph_.nodes[u].key;
        context_.members[1] = graph_.nodes[v].key;
        search_around(common_, 2, since);
        if (common_.empty()) return;  // no other search can meet this edge

        marked_.push_back(edge);
        searched_[edge] = true;
        marks_[u] = covered_u == graph_.degree(u) ? Mark::finished : Mark::has_searched_edge;
        marks_[v] = covered_v == graph_.degree(v) ? Mark::finished : Mark::has_searched_edge;
    }

    // Visits each common neighbour's links to the two ends, of which `u` has fewer neighbours.
    template <class Visit>
    void each_common(Slot u, Slot v, Visit visit) {
        const auto if_present = [&](const Neighbour& from_u, const Neighbour& from_v) {
            if (std::max(from_u.since, from_v.since) <= youngest_) visit(from_u, from_v);
        };
        if (graph_.is_dense()) {
            return graph_.matrix.each_among(u, graph_.matrix.row(v), [&](Slot w) { if_present(graph_.linked(u, w), graph_.linked(v, w)); });
        }
        const auto& near = graph_.nodes[u].neighbours;
        if (graph_.degree(v) > WALK_FACTOR * near.size()) {
            for (const Neighbour& link : near) {
                if (link.since <= youngest_ && link.node != v) if_present(link, graph_.between(v, link.node));
            }
            return;
        }
        for (std::uint32_t place = 0; place < near.size(); ++place) places_[near[place].node] = near[place].since <= youngest_ ? place : NO_PLACE;
        each_placed_link(v, near.size(), [&](std::size_t place, const Neighbour& link) { visit(near[place], link); });
        for (const Neighbour& link : near) places_[link.node] = NO_PLACE;
    }

    // Calls visit(place, link) for each earlier candidate that the one at `place` has an edge to, and then places it.
    template <class Visit>
    void each_earlier_link(const std::vector<Candidate>& candidates, std::uint32_t place, Visit visit) {
        const Slot node = candidates[place].node;
        const auto if_present = [&](std::uint32_t other, const Neighbour& link) {
            if (link.since <= youngest_) visit(other, link);
        };
        if (graph_.is_dense()) {
            graph_.matrix.each_among(node, placed_.data(), [&](Slot other) { if_present(places_[other], graph_.linked(node, other)); });
            placed_[node / 64] |= std::uint64_t{1} << node % 64;
        } else if (graph_.degree(node) <= WALK_FACTOR * place) {
            each_placed_link(node, place, visit);
        } else {
            for (std::uint32_t other = 0; other < place; ++other) if_present(other, graph_.between(node, candidates[other].node));
        }
        places_[node] = place;
    }

    // Walks a node's list for the neighbours whose entry in `places_` is below `limit`.
    template <class Visit>
    void each_placed_link(Slot node, std::size_t limit, Visit visit) {
        const auto& neighbours = graph_.nodes[node].neighbours;
        if (hits_.size() <= neighbours.size()) hits_.resize(neighbours.size() + 1);
        const std::uint32_t* const places = places_.data();
        const Time youngest = youngest_;
        const Neighbour** last = hits_.data();
        for (const Neighbour& link : neighbours) {  // without a branch, which could not be predicted
            *last = &link;
            last += (places[link.node] < limit) & (link.since <= youngest);
        }
        for (const Neighbour** hit = hits_.data(); hit != last; ++hit) visit(places[(*hit)->node], **hit);
    }

    // Reports the cliques that extend the first `size` members, whose own level is `level`.
    void search_around(std::vector<Candidate>& candidates, std::size_t size, Time level) {
        if (candidates.empty()) return context_.results->add(context_.members.data(), size, level);
        if (candidates.size() == 1) return search_beside(candidates[0], size, level);
        if (is_dominated(candidates, level)) return;
        std::sort(candidates.begin(), candidates.end(), [](auto& a, auto& b) { return a.level < b.level; });
        const std::size_t count = candidates.size();
        if (count <= 64) return search_locally(one_word_, candidates, size, level);
        if (count <= 128) return search_locally(two_words_, candidates, size, level);
        if (count <= 256) return search_locally(four_words_, candidates, size, level);
        if (count <= WIDEST) return search_locally(any_width_, candidates, size, level);
        split(candidates, size, level);
    }

    // The commonest case in real logs, which needs no bitsets.
    void search_beside(const Candidate& only, std::size_t size, Time level) {
        if (only.level > level && size >= context_.min_size) context_.results->add(context_.members.data(), size, level);
        context_.members[size] = graph_.nodes[only.node].key;
        if (!only.spent && size + 1 >= context_.min_size) context_.results->add(context_.members.data(), size + 1, only.level);
    }

    // Whether a node that may not be used could join every clique.
    bool is_dominated(const std::vector<Candidate>& candidates, Time level) {
        for (const Candidate& spent : candidates) {
            if (!spent.spent || spent.level != level) continue;
            context_.interrupts.spend(candidates.size());
            const auto takes_it = [&](const Candidate& other) {
                return other.spent || graph_.between(spent.node, other.node).since <= other.level;
            };
            if (std::all_of(candidates.begin(), candidates.end(), takes_it)) return true;
        }
        return false;
    }

    template <class Local>
    void search_locally(Local& local, const std::vector<Candidate>& candidates, std::size_t size, Time level) {
        const auto count = static_cast<std::uint32_t>(candidates.size());
        local.reset(count);
        context_.ids.resize(count);
        auto& late_edges = context_.late_edges;
        std::size_t late_count = 0;
        for (std::uint32_t a = 0; a < count; ++a) {
            const Slot node = candidates[a].node;
            const Time its_level = candidates[a].level;
            const bool has_searched_edge = marks_[node] != Mark::none;
            if (late_edges.size() <= late_count + a) late_edges.resize(2 * (late_count + a + 1));
            const auto enter = [&](std::uint32_t b, const Neighbour& link) {
                const bool is_late = link.since > its_level;
                local.adjacent[a].add(b, !is_late);
                local.adjacent[b].add(a, !is_late);
                late_edges[late_count] = {link.since, a, b};
                late_count += is_late;
                if (has_searched_edge) {
                    local.banned[a].add(b, searched_[link.edge]);
                    local.banned[b].add(a, searched_[link.edge]);
                }
            };
            each_earlier_link(candidates, a, enter);
            context_.ids[a] = graph_.nodes[node].key;
            context_.interrupts.spend(a);
        }
        for (const Candidate& candidate : candidates) places_[candidate.node] = NO_PLACE;
        std::fill(placed_.begin(), placed_.end(), 0);
        LateEdge* const late = late_edges.data();
        std::sort(late, late + late_count, [](auto& a, auto& b) { return a.since < b.since; });
        local.run(candidates.data(), late, late + late_count, size, level);
    }

    // Each candidate in turn reports the cliques that use it and none before it.
    void split(std::vector<Candidate>& candidates, std::size_t size, Time level) {
        if (candidates.front().level > level && size >= context_.min_size) {
            context_.results->add(context_.members.data(), size, level);
        }
        std::unordered_map<Slot, Candidate*> by_node;
        for (Candidate& candidate : candidates) by_node[candidate.node] = &candidate;
        std::vector<Candidate> around;
        for (Candidate& chosen : candidates) {
            if (chosen.spent) continue;
            context_.interrupts.spend(graph_.degree(chosen.node));
            around.clear();
            std::size_t covered = 1;
            for (const Neighbour& link : graph_.nodes[chosen.node].neighbours) {
                const auto entry = by_node.find(link.node);
                if (entry == by_node.end() || link.since > youngest_) continue;
                const Candidate& other = *entry->second;
                const Time its_level = std::max({chosen.level, other.level, link.since});
                covered += its_level == other.level;
                around.push_back({its_level, link.node, other.spent || searched_[link.edge]});
            }
            context_.members[size] = graph_.nodes[chosen.node].key;
            if (size + 1 + around.size() >= context_.min_size) search_around(around, size + 1, chosen.level);
            if (covered == candidates.size()) return;  // it can join any clique of the others
            chosen.spent = true;
        }
    }

    const Graph& graph_;
    SearchContext context_;
    LocalSearch<1> one_word_{context_};
    LocalSearch<2> two_words_{context_};
    LocalSearch<4> four_words_{context_};
    LocalSearch<0> any_width_{context_};
    bool is_running_ = false;
    Time youngest_ = 0;
    std::vector<Pending> pending_;
    std::vector<Candidate> common_;
    std::vector<const Neighbour*> hits_;
    // By node or edge, and blank between searches.
    std::vector<std::uint32_t> places_;
    std::vector<std::uint64_t> placed_;  // the nodes with a place, as a row of the matrix
    std::vector<Mark> marks_;
    std::vector<std::uint8_t> searched_;
    std::vector<Slot> marked_;
};

}  // namespace cliques
