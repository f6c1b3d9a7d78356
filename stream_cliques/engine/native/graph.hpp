// The graph of open runs: the twin of ../graph.py. An edge is known by the slot of its pair.
//
// While few nodes have a run, as in most real logs, the graph is *dense*: a matrix, where linking an edge sets
// two bits. With more it turns for good into lists of neighbours.
//
// In a sparse log most edges have an end with too few neighbours to be in any triangle, or in any clique
// of min_size. Such an edge is parked at that end, which is far cheaper than entering it in the lists of
// neighbours, and is entered only once both ends have enough. Degrees are counted in hash buckets, called
// lots here. A collision can only overestimate one, which is safe.
#pragma once

#include <utility>

#include "matrix.hpp"
#include "windows.hpp"

namespace cliques {

struct Neighbour {
    Time since;
    Slot node, edge;
};

struct Node {
    NodeId key = 0;
    Slot next = NO_SLOT;
    std::uint32_t degree = 0;
    std::vector<Neighbour> neighbours;  // none while the graph is dense
};

struct Edge {
    Slot ends[2] = {NO_SLOT, NO_SLOT};  // NO_SLOT unless it is entered
    std::uint32_t places[2] = {};       // in each end's neighbours, or while parked: its lot and the next edge there
};

class Graph {
public:
    SlotTable<Node> nodes;
    std::vector<Edge> edges;

    Matrix matrix;

    Graph(const SlotTable<Pair>& pairs, const Parameters& parameters)
        : pairs_(pairs), enough_(std::max<std::size_t>(parameters.min_size - 1, 2)), most_dense_(parameters.most_dense_nodes) {}

    bool is_dense() const { return is_dense_; }
    bool is_parked(Slot edge) const { return edges[edge].ends[0] == NO_SLOT; }
    const Pair& pair(Slot edge) const { return pairs_[edge]; }

    std::size_t degree(Slot node) const { return nodes[node].degree; }
    Time since(Slot edge) const { return pairs_[edge].since; }

    // The edge between two nodes, which may be parked. Its `since` is NEVER if there is none.
    Neighbour between(Slot node, Slot other) const {
        if (is_dense_) return matrix.are_linked(node, other) ? linked(node, other) : Neighbour{NEVER, other, NO_SLOT};
        const Slot edge = pairs_.find(Pair::key_of(nodes[node].key, nodes[other].key));
        return {edge == NO_SLOT ? NEVER : since(edge), other, edge};
    }

    // `between` for two that are linked in the matrix.
    Neighbour linked(Slot node, Slot other) const {
        const Slot edge = matrix.edge(node, other);
        return {since(edge), other, edge};
    }

    // Fetches what linking or unlinking this edge looks at first.
    [[gnu::always_inline]] void prefetch_edge(Slot edge) const {
        if (is_dense_) return;
        if (edge < edges.size()) prefetch(&edges[edge]);
        prefetch(&lots_[lot_of(pairs_[edge].u())]);
        prefetch(&lots_[lot_of(pairs_[edge].v())]);
    }

    void prefetch_ends(Slot edge) const {
        if (is_parked(edge)) return;
        for (const Slot node : edges[edge].ends) prefetch(&nodes[node]);
    }

    void prefetch_neighbours(Slot edge) const {
        if (is_parked(edge)) return;
        for (const Slot node : edges[edge].ends) prefetch(nodes[node].neighbours.data());
    }

    // `opened` must hold every run that has opened since the last call.
    void link(const std::vector<Slot>& opened) {
        edges.resize(pairs_.slot_count());
        edge_count_ += opened.size();
        if (is_dense_ && link_in_matrix(opened)) return;
        if (edge_count_ * LOTS_PER_EDGE > lots_.size()) {
            grow_lots();
        } else {
            for (const Slot edge : opened) {
                Lot &one = lots_[lot_of(pairs_[edge].u())], &other = lots_[lot_of(pairs_[edge].v())];
                if (++one.degree == enough_) release(one);
                if (++other.degree == enough_) release(other);
                place(edge);
            }
        }
        enter_placed();
    }

    void unlink(Slot edge) {
        --edge_count_;
        if (is_dense_) return unlink_in_matrix(edge);
        --lots_[lot_of(pairs_[edge].u())].degree;
        --lots_[lot_of(pairs_[edge].v())].degree;
        if (!is_parked(edge)) return leave(edge);
        Slot* link = &lots_[edges[edge].places[0]].parked;
        while (*link != edge) link = &edges[*link].places[1];
        *link = edges[edge].places[1];
    }

private:
    struct Lot {
        std::uint32_t degree = 0;
        Slot parked = NO_SLOT;
    };

    static constexpr std::size_t LOTS_PER_EDGE = 4;
    // A free slot keeps a small list for its next node. Large ones would pile up as hubs come and go.
    static constexpr std::size_t KEPT_CAPACITY = 8;

    std::uint32_t lot_of(NodeId node) const {
        return static_cast<std::uint32_t>(node * std::uint64_t{0x9E3779B97F4A7C15u} >> shift_);
    }

    // False if the nodes have become too many. Then no edge is entered any more, and there are no lots yet.
    bool link_in_matrix(const std::vector<Slot>& opened) {
        for (const Slot edge : opened) {
            const Slot a = nodes.find_or_add(pairs_[edge].u()), b = nodes.find_or_add(pairs_[edge].v());
            if (nodes.slot_count() > most_dense_) {
                nodes = {}, matrix = {};
                edges.assign(edges.size(), Edge());
                return is_dense_ = false;
            }
            matrix.make_room(nodes.slot_count());
            matrix.link(edges[edge].ends[0] = a, edges[edge].ends[1] = b, edge);
            ++nodes[a].degree, ++nodes[b].degree;
        }
        return true;
    }

    // Nodes stay known while there is room, as the same people soon meet again.
    void unlink_in_matrix(Slot edge) {
        matrix.flip(edges[edge].ends[0], edges[edge].ends[1]);
        for (const Slot node : edges[edge].ends) {
            if ((--nodes[node].degree == 0) & (node >= most_dense_ / 2)) nodes.remove(node);
        }
    }

    [[gnu::always_inline]] void place(Slot edge) {
        const std::uint32_t one = lot_of(pairs_[edge].u()), other = lot_of(pairs_[edge].v());
        const std::uint32_t emptier = lots_[one].degree < lots_[other].degree ? one : other;
        if (lots_[emptier].degree >= enough_) {
            nodes.prefetch_bucket(pairs_[edge].u());
            nodes.prefetch_bucket(pairs_[edge].v());
            return entering_.push_back(edge);
        }
        edges[edge].places[0] = emptier;
        edges[edge].places[1] = std::exchange(lots_[emptier].parked, edge);
    }

    void release(Lot& lot) {
        for (Slot edge = std::exchange(lot.parked, NO_SLOT); edge != NO_SLOT;) {
            place(std::exchange(edge, edges[edge].places[1]));
        }
    }

    // Counts every run afresh, those being linked included.
    void grow_lots() {
        while (std::size_t{1} << (64 - shift_) < edge_count_ * LOTS_PER_EDGE) --shift_;
        lots_ = std::vector<Lot>(std::size_t{1} << (64 - shift_));
        for (Slot edge = 0; edge < edges.size(); ++edge) {
            if (since(edge) == NEVER) continue;
            ++lots_[lot_of(pairs_[edge].u())].degree;
            ++lots_[lot_of(pairs_[edge].v())].degree;
        }
        for (Slot edge = 0; edge < edges.size(); ++edge) {
            if (since(edge) != NEVER && is_parked(edge)) place(edge);
        }
    }

    // In passes, each of which fetches what the next one needs.
    void enter_placed() {
        for (const Slot edge : entering_) {
            nodes.prefetch_entry(pairs_[edge].u());
            nodes.prefetch_entry(pairs_[edge].v());
        }
        for (const Slot edge : entering_) {
            edges[edge].ends[0] = nodes.find_or_add(pairs_[edge].u());
            edges[edge].ends[1] = nodes.find_or_add(pairs_[edge].v());
            for (const Slot node : edges[edge].ends) prefetch(nodes[node].neighbours.data() + degree(node));
        }
        for (const Slot edge : entering_) {
            for (int side = 0; side < 2; ++side) {
                auto& neighbours = nodes[edges[edge].ends[side]].neighbours;
                edges[edge].places[side] = nodes[edges[edge].ends[side]].degree++;
                neighbours.push_back({since(edge), edges[edge].ends[1 - side], edge});
            }
        }
        entering_.clear();
    }

    void leave(Slot edge) {
        for (int side = 0; side < 2; ++side) {
            const Slot node = edges[edge].ends[side];
            const std::uint32_t place = edges[edge].places[side];
            auto& neighbours = nodes[node].neighbours;
            if (place + 1 != neighbours.size()) {
                Edge& moved = edges[neighbours.back().edge];
                moved.places[moved.ends[1] == node] = place;
                neighbours[place] = neighbours.back();
            }
            neighbours.pop_back();
            if (--nodes[node].degree == 0) {
                if (neighbours.capacity() > KEPT_CAPACITY) neighbours = std::vector<Neighbour>();
                nodes.remove(node);
            }
        }
        edges[edge].ends[0] = NO_SLOT;
    }

    const SlotTable<Pair>& pairs_;
    const std::size_t enough_, most_dense_;
    bool is_dense_ = true;
    std::vector<Lot> lots_;
    std::vector<Slot> entering_;
    int shift_ = 64 - 6;
    std::size_t edge_count_ = 0;
};

}  // namespace cliques
