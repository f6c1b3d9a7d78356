// The graph of open runs: the twin of ../graph.py. An edge is known by the slot of its pair.
#pragma once

#include "windows.hpp"

namespace cliques {

struct Neighbour {
    Time since;
    Slot node, edge;
};

struct Node {
    NodeId key = 0;
    Slot next = NO_SLOT;
    std::vector<Neighbour> neighbours;
};

struct Edge {
    Slot ends[2];
    std::uint32_t places[2];  // in each end's neighbours
};

class Graph {
public:
    SlotTable<Node> nodes;
    std::vector<Edge> edges;

    explicit Graph(const SlotTable<Pair>& pairs) : pairs_(pairs) {}

    std::size_t degree(Slot node) const { return nodes[node].neighbours.size(); }
    Time since(Slot edge) const { return pairs_[edge].since; }

    // The edge between two nodes. Its `since` is NEVER if there is none.
    Neighbour between(Slot node, Slot other) const {
        const Slot edge = pairs_.find(Pair::key_of(nodes[node].key, nodes[other].key));
        return {edge == NO_SLOT ? NEVER : since(edge), other, edge};
    }

    void link(Slot edge) {
        const Pair& pair = pairs_[edge];
        if (edge >= edges.size()) edges.resize(pairs_.slot_count());
        const Slot ends[2] = {nodes.find_or_add(pair.u()), nodes.find_or_add(pair.v())};
        for (int side = 0; side < 2; ++side) {
            auto& neighbours = nodes[ends[side]].neighbours;
            edges[edge].ends[side] = ends[side];
            edges[edge].places[side] = static_cast<std::uint32_t>(neighbours.size());
            neighbours.push_back({pair.since, ends[1 - side], edge});
        }
    }

    void unlink(Slot edge) {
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
            if (neighbours.empty()) {
                if (neighbours.capacity() > KEPT_CAPACITY) neighbours = std::vector<Neighbour>();
                nodes.remove(node);
            }
        }
    }

private:
    // A free slot keeps a small list for its next node. Large ones would pile up as hubs come and go.
    static constexpr std::size_t KEPT_CAPACITY = 8;

    const SlotTable<Pair>& pairs_;
};

}  // namespace cliques
