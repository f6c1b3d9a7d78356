// Rests the listing of a crowd that has too many cliques: the twin of ../crowds.py.
#pragma once

#include <map>
#include <optional>

#include "consumer.hpp"
#include "parts.hpp"

namespace cliques {

class Crowds : public Saveable {
public:
    explicit Crowds(const Windows& windows) : windows_(windows) {}

    void opened(Slot run) {
        if (parts_) parts_->add(run);
    }

    void closed(const std::vector<Slot>& runs) {
        if (!parts_) return;
        parts_->remove(runs);
        for (const Slot part : std::set<Slot>(parts_->marked)) {
            if (parts_->edges_of(part).size() <= parts_->mark(part)) parts_->set_mark(part, 0);
        }
        parts_->marked.empty() ? parts_.reset() : parts_->settle();
    }

    const std::vector<Slot>& awake(const std::vector<Slot>& runs) {
        if (!parts_) return runs;
        awake_.clear();
        for (const Slot run : runs) {
            if (parts_->mark(parts_->part_of(run)) == 0) awake_.push_back(run);
        }
        return awake_;
    }

    std::map<Slot, std::vector<Slot>> by_part(const std::vector<Slot>& runs) {
        std::map<Slot, std::vector<Slot>> groups;
        for (const Slot run : runs) groups[followed().part_of(run)].push_back(run);
        return groups;
    }

    std::vector<NodeId> rest(Slot run) {
        const Slot part = followed().part_of(run);
        parts_->set_mark(part, (parts_->edges_of(part).size() + THINNED - 1) / THINNED);
        std::set<NodeId> nodes;
        for (const Slot edge : parts_->edges_of(part)) nodes.insert({pairs_[edge].u(), pairs_[edge].v()});
        return {nodes.begin(), nodes.end()};
    }

    std::vector<Table> state() override {
        Table table;
        for (const Slot part : parts_ ? parts_->marked : std::set<Slot>()) {
            const Pair& pair = pairs_[parts_->edges_of(part).at(0)];
            add_row(table, pair.u(), pair.v(), parts_->mark(part));
        }
        return {table};
    }

    void restore(const std::vector<Slot>&, const std::vector<Table>& state) override {
        const Table& table = state.at(0);
        for (std::size_t cell = 0; cell + 2 < table.size(); cell += 3) {
            const Slot run = pairs_.find(Pair::key_of(static_cast<NodeId>(table[cell]), static_cast<NodeId>(table[cell + 1])));
            followed().set_mark(followed().part_of(run), static_cast<std::size_t>(table[cell + 2]));
        }
    }

private:
    Parts& followed() {
        if (parts_) return *parts_;
        parts_.emplace(windows_);
        for (Slot slot = 0; slot < pairs_.slot_count(); ++slot) {
            if (pairs_[slot].since != NEVER) parts_->add(slot);
        }
        parts_->settle();
        return *parts_;
    }

    const Windows& windows_;
    const SlotTable<Pair>& pairs_ = windows_.pairs;
    std::optional<Parts> parts_;
    std::vector<Slot> awake_;
};

}  // namespace cliques
