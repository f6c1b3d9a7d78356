// Tight cliques, judged one at a time from the runs: the twin of ../tight.py.
#pragma once

#include "consumer.hpp"
#include "spans.hpp"

namespace cliques {

class Tightener : public Saveable {
public:
    Tightener(const Parameters& parameters, const Windows& windows, const Spans& spans)
        : parameters_(parameters), pairs_(windows.pairs), spans_(spans) {}

    [[gnu::noinline]] void opened(Slot run) { note(pairs_[run].u(), pairs_[run].v(), {pairs_[run].since, NEVER}); }

    [[gnu::noinline]] void closed(const std::vector<Slot>& runs, Time end) {
        for (const Slot run : runs) {
            const Slot link = links_.find(pairs_[run].key);
            links_[link].runs.back().end = end;
            closed_.push({link, links_[link].runs.back()});
        }
        for (; closed_.front().run.end < end - parameters_.delta; closed_.pop()) forget_oldest(closed_.front().link);
    }

    // Shrinks the interval. False if the clique is dropped.
    [[gnu::noinline]] bool tighten(const NodeId* members, std::size_t size, Time& start, Time& end) const {
        Time first = NEVER, last = -NEVER;
        const std::vector<Neighbour>* fewest = nullptr;
        for (std::size_t a = 0; a < size; ++a) {
            const auto& near = nodes_[nodes_.find(members[a])].near;
            if (fewest == nullptr || near.size() < fewest->size()) fewest = &near;
            for (std::size_t b = 0; b < a && (first > start || last < end); ++b) {
                const Slot pair = pairs_.find(Pair::key_of(members[a], members[b]));
                first = std::min(first, spans_.first_from(pair, start));
                last = std::max(last, spans_.last_until(pair, end));
            }
        }
        start = first, end = last;
        if (last - first - parameters_.delta < parameters_.min_held) return false;
        if (fewest->size() < size) return true;
        const Run needed{first + parameters_.delta, last};
        return std::none_of(fewest->begin(), fewest->end(), [&](const Neighbour& other) {
            return covers(other.node, members, size, needed);
        });
    }

    void add_nodes(std::vector<NodeId>& ids) const {
        for (Slot slot = 0; slot < nodes_.slot_count(); ++slot) {
            if (!nodes_[slot].near.empty()) ids.push_back(nodes_[slot].key);
        }
    }

    std::vector<Table> state() override {
        Table table;
        for (std::size_t place = 0; place < closed_.size(); ++place) {
            const auto& [link, run] = closed_[place];
            add_row(table, links_[link].end(0), links_[link].end(1), run.since, run.end);
        }
        return {std::move(table)};
    }

    void restore(const std::vector<Slot>& runs, const std::vector<Table>& state) override {
        links_ = {}, nodes_ = {};
        const Table& table = state.at(0);
        for (std::size_t cell = 0; cell + 4 <= table.size(); cell += 4) {
            const Run run{table[cell + 2], table[cell + 3]};
            closed_.push({note(static_cast<NodeId>(table[cell]), static_cast<NodeId>(table[cell + 1]), run), run});
        }
        for (const Slot run : runs) opened(run);
    }

private:
    struct Run {
        Time since, end;
    };

    struct Link {
        std::uint64_t key = 0;
        Slot next = NO_SLOT;
        std::size_t places[2] = {};  // among the neighbours of each end
        std::vector<Run> runs;

        NodeId end(int side) const { return static_cast<NodeId>(side == 0 ? key >> 32 : key); }
    };

    struct Neighbour {
        NodeId node;
        Slot link;
    };

    struct Node {
        NodeId key = 0;
        Slot next = NO_SLOT;
        std::vector<Neighbour> near;
    };

    struct Closed {
        Slot link;
        Run run;
    };

    Slot note(NodeId u, NodeId v, Run run) {
        const Slot slot = links_.find_or_add(Pair::key_of(u, v));
        Link& link = links_[slot];
        for (int side = 0; side < 2 && link.runs.empty(); ++side) {
            auto& near = nodes_[nodes_.find_or_add(link.end(side))].near;
            link.places[side] = near.size();
            near.push_back({link.end(1 - side), slot});
        }
        link.runs.push_back(run);
        return slot;
    }

    void forget_oldest(Slot slot) {
        Link& link = links_[slot];
        link.runs.erase(link.runs.begin());
        if (!link.runs.empty()) return;
        for (int side = 0; side < 2; ++side) {
            const Slot node = nodes_.find(link.end(side));
            auto& near = nodes_[node].near;
            Link& moved = links_[near.back().link];
            near[link.places[side]] = near.back();
            moved.places[moved.end(1) == link.end(side)] = link.places[side];
            near.pop_back();
            if (near.empty()) near.shrink_to_fit(), nodes_.remove(node);
        }
        links_.remove(slot);
    }

    // Whether the node's runs with all members share a stretch that opens by and lasts until the needed times.
    bool covers(NodeId node, const NodeId* members, std::size_t size, Run needed) const {
        common_.assign(1, {-NEVER, NEVER});
        for (std::size_t place = 0; place < size && !common_.empty(); ++place) {
            const Slot link = links_.find(Pair::key_of(node, members[place]));
            if (link == NO_SLOT) return false;
            narrowed_.clear();
            for (const Run& run : links_[link].runs) {
                for (const Run& stretch : common_) {
                    const Run both{std::max(run.since, stretch.since), std::min(run.end, stretch.end)};
                    if (both.since <= std::min(both.end, needed.since) && both.end >= needed.end) narrowed_.push_back(both);
                }
            }
            common_.swap(narrowed_);
        }
        return !common_.empty();
    }

    const Parameters& parameters_;
    const SlotTable<Pair>& pairs_;
    const Spans& spans_;
    SlotTable<Link> links_;
    SlotTable<Node> nodes_;
    Queue<Closed> closed_;
    mutable std::vector<Run> common_, narrowed_;  // they keep only their memory
};

}  // namespace cliques
