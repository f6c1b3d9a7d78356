// One open gathering, and the tables in which gatherings leave the engine: the twin of ../gathering.py.
#pragma once

#include <algorithm>
#include <memory>
#include <unordered_map>

#include "contract.hpp"

namespace cliques {

struct Name {
    Time formed;
    bool is_between;
    std::vector<NodeId> founders;
};

using SharedName = std::shared_ptr<const Name>;

struct Member {
    Time first, last;
    NodeId node;
    std::uint32_t edges, under_way;
    bool is_newcomer;  // in the look that is under way
};

class Gathering {
public:
    std::vector<Member> members;  // in order of arrival, so the founders come first
    Time met_at = -NEVER;
    std::int64_t serial = 0;
    Slot part = NO_SLOT;  // NO_SLOT while this slot is free
    std::uint32_t edges = 0, under_way = 0, present = 0, peak = 0, founders = 0;
    Time formed = 0;
    bool is_between = false;
    SharedName known_name, split_from;

    Slot place_of(NodeId node) {
        if (members.size() < FEW_MEMBERS) {
            for (Slot place = 0; place < members.size(); ++place) {
                if (members[place].node == node) return place;
            }
        } else {
            if (!places_) places_ = std::make_unique<std::unordered_map<NodeId, Slot>>();
            for (auto place = static_cast<Slot>(places_->size()); place < members.size(); ++place) {
                places_->emplace(members[place].node, place);
            }
            if (const auto found = places_->find(node); found != places_->end()) return found->second;
        }
        return NO_SLOT;
    }

    Slot place_or_add(NodeId node) {
        if (const Slot place = place_of(node); place != NO_SLOT) return place;
        members.push_back({NEVER, -NEVER, node, 0, 0, false});
        return static_cast<Slot>(members.size() - 1);
    }

    // Made on demand, since most gatherings are a pair that nobody ever names.
    const SharedName& name() {
        if (known_name) return known_name;
        std::vector<NodeId> nodes(founders);
        for (std::size_t place = 0; place < founders; ++place) nodes[place] = members[place].node;
        return known_name = std::make_shared<Name>(Name{formed, is_between, std::move(nodes)});
    }

    bool is_fading() const {
        return std::all_of(members.begin(), members.end(), [&](const Member& each) { return each.last < formed + is_between; });
    }

    void reset() {
        std::vector<Member> kept;
        if (members.capacity() <= FEW_MEMBERS) kept.swap(members);
        kept.clear();
        *this = Gathering();
        members.swap(kept);
    }

private:
    static constexpr std::size_t FEW_MEMBERS = 16;  // up to here a scan beats a hash table

    std::unique_ptr<std::unordered_map<NodeId, Slot>> places_;
};

class GatheringTables {
public:
    std::vector<Table> tables{4};

    void add(Gathering& gathering, Time ended, const SharedName& merged_into = nullptr) {
        const std::int64_t own = name_row(gathering.name()), parent = name_row(gathering.split_from);
        add_row(tables[0], own, parent, name_row(merged_into), ended, gathering.peak, gathering.members.size(), gathering.serial);
        for (const Member& each : gathering.members) add_row(tables[1], each.node, each.first, each.last, each.edges);
    }

private:
    std::int64_t name_row(const SharedName& name) {
        if (!name) return NO_ROW;
        const auto [entry, is_new] = row_of_.emplace(name, row_of_.size());
        if (is_new) {
            add_row(tables[2], name->formed, name->is_between, name->founders.size());
            tables[3].insert(tables[3].end(), name->founders.begin(), name->founders.end());
        }
        return entry->second;
    }

    std::unordered_map<SharedName, std::int64_t> row_of_;
};

}  // namespace cliques
