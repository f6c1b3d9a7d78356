// Chains the parts of the open graph into gatherings: the twin of ../gatherings.py.
#pragma once

#include "parts.hpp"
#include "people_rule.hpp"

namespace cliques {

class Gatherings : public RunConsumer {
public:
    GatheringTables reported;

    Gatherings(const Parameters& parameters, Windows& windows, std::vector<PeopleRule*> rules)
        : step_(parameters.step),
          min_peak_(parameters.min_peak == 0 ? SIZE_MAX : parameters.min_peak),
          windows_(windows),
          rules_(std::move(rules)),
          parts_(windows, parameters.chain) {}

    void opened(Slot run) override {
        opened_.push_back(run);
        opened_at_ = windows_.pairs[run].since;
    }

    void closed(const std::vector<Slot>& runs, Time end) override { look(end + step_, runs, step_ == 0); }

    Time due() const override { return due_after(windows_.newest()); }

    void act(Time instant) override { look(instant, {}, false); }

    std::vector<Table> open_ones() {
        Time ended = looked_at_;  // or a contact that has outlasted that look
        GatheringTables writer;
        for (Gathering& each : gatherings_) {
            for (const Member& member : each.members) ended = std::max(ended, member.last);
        }
        for (Gathering& each : gatherings_) {
            if (is_worth_reporting(each)) writer.add(each, ended);
        }
        return std::move(writer.tables);
    }

    void add_nodes(std::vector<NodeId>& ids) const override {
        std::set<const Name*> parents;
        for (const Gathering& each : gatherings_) {
            for (const Member& member : each.members) {
                if (member.edges == 0) ids.push_back(member.node);
            }
            if (const SharedName& name = each.known_name) ids.insert(ids.end(), name->founders.begin(), name->founders.end());
            if (each.split_from && parents.insert(each.split_from.get()).second) {
                ids.insert(ids.end(), each.split_from->founders.begin(), each.split_from->founders.end());
            }
        }
    }

    std::vector<Table> state() override {
        GatheringTables writer;
        Table edges;
        std::size_t row = 0;
        for (Gathering& each : gatherings_) {
            if (each.part == NO_SLOT) continue;
            writer.add(each, looked_at_);
            for (const Slot edge : parts_.edges_of(each.part)) add_row(edges, windows_.pairs[edge].u(), windows_.pairs[edge].v(), row);
            ++row;
        }
        writer.tables.push_back(std::move(edges));
        writer.tables.push_back({opened_at_, looked_at_, next_serial_});
        return std::move(writer.tables);
    }

    void restore(const std::vector<Slot>& runs, const std::vector<Table>& state) override {
        restore_gatherings(state);
        const Table &edges = state.at(4), &clock = state.at(5);
        opened_at_ = clock.at(0), looked_at_ = clock.at(1), next_serial_ = clock.at(2);
        homes_.resize(windows_.pairs.slot_count());
        for (std::size_t cell = 0; cell < edges.size(); cell += 3) {
            const auto u = static_cast<NodeId>(edges[cell]), v = static_cast<NodeId>(edges.at(cell + 1));
            const auto slot = static_cast<Slot>(edges.at(cell + 2));
            Gathering& gathering = gatherings_.at(slot);
            homes_.at(windows_.pairs.find(Pair::key_of(u, v))) = {slot, {gathering.place_or_add(u), gathering.place_or_add(v)}};
            ++gathering.edges;
        }
        for (const Slot run : runs) homes_[run].gathering == NO_SLOT ? opened_.push_back(run) : parts_.add(run);
        owners_.resize(parts_.slot_count());
        for (const Slot edge : parts_.moved) {
            owners_[gatherings_[homes_[edge].gathering].part = parts_.part_of(edge)].gathering = homes_[edge].gathering;
        }
        parts_.settle();
    }

protected:
    // Where an edge counts: its gathering, and the places of its ends among the members.
    struct Home {
        Slot gathering = NO_SLOT, members[2] = {};
    };

    // During a look: the part or gathering with which this one shares most edges, or NO_SLOT at a tie.
    struct Best {
        Slot other = NO_SLOT;
        std::uint32_t shared = 0;
        bool has_changed = false;

        void offer(Slot candidate, std::uint32_t count) {
            if (count >= shared) other = count > shared ? candidate : NO_SLOT, shared = count;
        }
    };

    struct Owner {
        Slot gathering = NO_SLOT;
        Best best;
    };

    struct Fate {
        Best best;
        std::uint32_t lost = 0;
        bool goes_on = false, has_grown = false;
    };

    bool is_worth_reporting(const Gathering& gathering) const { return gathering.peak >= min_peak_ && !gathering.is_fading(); }

    Time due_after(Time newest) const { return !opened_.empty() ? opened_at_ : newest > looked_at_ ? newest : NEVER; }

    virtual std::pair<Time, Time> entering(Slot edge) { return {windows_.oldest(edge), windows_.pairs[edge].latest}; }
    virtual void leaving(Slot) {}

    virtual void look(Time instant, const std::vector<Slot>& closed, bool is_between) {
        if (homes_.size() < windows_.pairs.slot_count()) homes_.resize(windows_.pairs.slot_count());
        if (!is_between) {
            parts_.add(opened_);
            opened_.clear();
        }
        parts_.remove(closed);
        if (!closed.empty() || !parts_.moved.empty()) follow_parts(instant, closed, is_between);
        if (!is_between) count_contacts(looked_at_ = instant);
    }

    void follow_parts(Time instant, const std::vector<Slot>& closed, bool is_between) {
        weigh_overlaps(closed);
        for (const Slot slot : before_) {
            const Slot part = fates_[slot].best.other;
            fates_[slot].goes_on = part != NO_SLOT && owners_[part].best.other == slot;
        }
        for (const Slot part : changed_parts_) choose_heir(part, instant, is_between);
        rehouse(closed, instant);
        for (const Slot slot : before_) {
            if (!fates_[slot].goes_on) end(slot, instant - step_);
        }
        for (const Slot slot : before_) fates_[slot] = {};
        for (const Slot part : changed_parts_) owners_[part].best = {};
        before_.clear();
        changed_parts_.clear();
        parts_.settle();
    }

    // A gathering and its part always count as changed together.
    void note_part(Slot part) {
        if (std::exchange(owners_[part].best.has_changed, true)) return;
        changed_parts_.push_back(part);
        if (owners_[part].gathering != NO_SLOT) before_.push_back(owners_[part].gathering);
    }

    void weigh_overlaps(const std::vector<Slot>& closed) {
        if (owners_.size() < parts_.slot_count()) owners_.resize(parts_.slot_count());
        const auto lose = [&](Slot slot) { ++fates_[slot].lost, note_part(gatherings_[slot].part); };
        const auto offer = [&](Slot slot, Slot part, std::uint32_t count) {
            fates_[slot].best.offer(part, count);
            owners_[part].best.offer(slot, count);
        };
        shifts_.clear();
        for (const Slot edge : parts_.moved) prefetch(&homes_[edge]);
        for (const Slot edge : closed) prefetch(&homes_[edge]);
        for (const Slot edge : parts_.moved) {
            const Slot slot = homes_[edge].gathering, part = parts_.part_of(edge);
            if (part == NO_SLOT) continue;
            note_part(part);
            if (slot != NO_SLOT && gatherings_[slot].part != part) lose(slot), shifts_.push_back({slot, part});
        }
        const auto if_housed = [&](auto act) {
            return [this, act](Slot edge) {
                if (homes_[edge].gathering != NO_SLOT) act(homes_[edge].gathering);
            };
        };
        each_prefetched(closed, 0, if_housed(lose), if_housed([&](Slot slot) { prefetch(&gatherings_[slot]), prefetch(&fates_[slot]); }),
                        if_housed([&](Slot slot) { prefetch(&owners_[gatherings_[slot].part]), prefetch(gatherings_[slot].members.data()); }));
        std::sort(shifts_.begin(), shifts_.end());
        for (std::size_t first = 0, stop = 0; first < shifts_.size(); first = stop) {
            while (stop < shifts_.size() && shifts_[stop] == shifts_[first]) ++stop;
            offer(shifts_[first].first, shifts_[first].second, static_cast<std::uint32_t>(stop - first));
        }
        for (const Slot slot : before_) {
            if (const std::uint32_t kept = gatherings_[slot].edges - fates_[slot].lost) offer(slot, gatherings_[slot].part, kept);
        }
    }

    void choose_heir(Slot part, Time instant, bool is_between) {
        const Slot parent = owners_[part].best.other;
        const bool parent_goes_on = parent != NO_SLOT && fates_[parent].goes_on;
        Slot heir = parent_goes_on && fates_[parent].best.other == part ? parent : NO_SLOT;
        if (heir == NO_SLOT && !parts_.edges_of(part).empty()) {
            Gathering& gathering = gatherings_[heir = free_slot()];
            gathering.serial = next_serial_++;
            gathering.formed = instant;
            gathering.is_between = is_between;
            if (parent_goes_on) gathering.split_from = gatherings_[parent].name();
        }
        if (std::exchange(owners_[part].gathering, heir) == heir || heir == NO_SLOT) return;
        gatherings_[heir].part = part;
        for (const Slot edge : parts_.edges_of(part)) enter(edge, heir);
    }

    Slot free_slot() {
        if (free_.empty()) {
            free_.push_back(static_cast<Slot>(gatherings_.size()));
            gatherings_.emplace_back();
            fates_.emplace_back();
            for (PeopleRule* rule : rules_) rule->make_room(gatherings_.size());
        }
        const Slot slot = free_.back();
        free_.pop_back();
        return slot;
    }

    void enter(Slot edge, Slot slot) {
        Home& home = homes_[edge];
        if (home.gathering == slot) return;
        if (home.gathering != NO_SLOT) leaving(edge), leaving_.push_back(home);
        Gathering& gathering = gatherings_[slot];
        const Pair& pair = windows_.pairs[edge];
        home = {slot, {gathering.place_or_add(pair.u()), gathering.place_or_add(pair.v())}};
        ++gathering.edges;
        const auto [first, last] = entering(edge);
        for (const Slot place : home.members) {
            Member& member = update(slot, place, first, last, 1);
            if (member.edges > 1) continue;
            ++gathering.present;
            member.is_newcomer = true;
            newcomers_.push_back({slot, place});
            if (!std::exchange(fates_[slot].has_grown, true)) grown_.push_back(slot);
        }
    }

    void rehouse(const std::vector<Slot>& closed, Time instant) {
        for (const Slot edge : parts_.moved) {
            if (parts_.part_of(edge) != NO_SLOT) enter(edge, owners_[parts_.part_of(edge)].gathering);
        }
        for (const Slot edge : closed) {
            if (homes_[edge].gathering != NO_SLOT) leaving(edge), leaving_.push_back(std::exchange(homes_[edge], {}));
        }
        for (const Home& home : leaving_) {
            --gatherings_[home.gathering].edges;
            for (const Slot place : home.members) {
                if (update(home.gathering, place, NEVER, -NEVER, -1).edges > 0) continue;
                --gatherings_[home.gathering].present;
                gone_.push_back({home.gathering, place});
            }
        }
        for (const Slot slot : grown_) {
            Gathering& gathering = gatherings_[slot];
            if (gathering.peak == 0) gathering.founders = gathering.present;
            gathering.peak = std::max(gathering.peak, gathering.present);
            fates_[slot].has_grown = false;
        }
        for (PeopleRule* rule : rules_) {
            for (const Slot slot : grown_) rule->grew(gatherings_[slot], instant);
            for (const auto& [slot, place] : gone_) rule->left(gatherings_[slot], gatherings_[slot].members[place].node, instant - step_);
            for (const Slot slot : grown_) rule->changed(gatherings_[slot], instant - step_);
            for (const auto& [slot, place] : gone_) rule->changed(gatherings_[slot], instant - step_);
        }
        for (const auto& [slot, place] : newcomers_) gatherings_[slot].members[place].is_newcomer = false;
        for (const auto& [slot, place] : gone_) gatherings_[slot].members[place].edges += !fates_[slot].goes_on;  // marks those of its last look
        leaving_.clear(), grown_.clear(), gone_.clear(), newcomers_.clear();
    }

    Member& update(Slot slot, Slot place, Time first, Time last, int edges) {
        Member& member = gatherings_[slot].members[place];
        for (PeopleRule* rule : rules_) rule->count(slot, member, -1);
        member.first = std::min(member.first, first);
        member.last = std::max(member.last, last);
        member.edges += static_cast<std::uint32_t>(edges);
        for (PeopleRule* rule : rules_) rule->count(slot, member, 1);
        return member;
    }

    void end(Slot slot, Time ended) {
        Gathering& gathering = gatherings_[slot];
        if (is_worth_reporting(gathering)) {
            const Slot taker = fates_[slot].best.other;
            reported.add(gathering, ended, taker == NO_SLOT ? nullptr : gatherings_[owners_[taker].gathering].name());
        }
        for (PeopleRule* rule : rules_) rule->ended(gathering);
        gathering.reset();
        free_.push_back(slot);
    }

    virtual void count_contacts(Time instant) {
        const auto fetch_gathering = [&](Slot edge) {
            if (homes_[edge].gathering != NO_SLOT) prefetch(&gatherings_[homes_[edge].gathering]);
        };
        const auto fetch_members = [&](Slot edge) {
            const Home& home = homes_[edge];
            if (home.gathering == NO_SLOT) return;
            for (const Slot place : home.members) prefetch(gatherings_[home.gathering].members.data() + place);
        };
        const auto count = [&](Slot edge) {
            const Home& home = homes_[edge];
            if (home.gathering == NO_SLOT) return;
            Gathering& gathering = gatherings_[home.gathering];
            if (std::exchange(gathering.met_at, instant) != instant) met_.push_back(home.gathering);
            for (const Slot place : home.members) {
                if (rules_.empty()) gathering.members[place].last = instant;
                else if (gathering.members[place].last != instant) update(home.gathering, place, NEVER, instant, 0);
            }
        };
        windows_.each_met_at(instant, count, [&](Slot edge) { prefetch(&homes_[edge]); }, fetch_gathering, fetch_members);
        tell_rules_of_met(instant);
    }

    void tell_rules_of_met(Time instant) {
        for (PeopleRule* rule : rules_) {
            for (const Slot slot : met_) rule->met(slot, gatherings_[slot], instant);
        }
        met_.clear();
    }

    void restore_gatherings(const std::vector<Table>& state) {
        const Table &rows = state.at(0), &attendance = state.at(1), &name_rows = state.at(2), &founders = state.at(3);
        std::vector<SharedName> names;
        for (std::size_t cell = 0, founder = 0; cell < name_rows.size(); cell += 3) {
            Name name{name_rows[cell], name_rows.at(cell + 1) != 0, {}};
            for (auto left = name_rows.at(cell + 2); left > 0; --left) name.founders.push_back(static_cast<NodeId>(founders.at(founder++)));
            names.push_back(std::make_shared<Name>(std::move(name)));
        }
        for (std::size_t cell = 0, member = 0; cell < rows.size(); cell += 7) {
            const Slot slot = free_slot();
            Gathering& gathering = gatherings_[slot];
            gathering.serial = rows.at(cell + 6);
            gathering.known_name = names.at(static_cast<std::size_t>(rows[cell]));
            if (rows[cell + 1] != NO_ROW) gathering.split_from = names.at(static_cast<std::size_t>(rows[cell + 1]));
            gathering.formed = gathering.known_name->formed;
            gathering.is_between = gathering.known_name->is_between;
            gathering.peak = static_cast<std::uint32_t>(rows[cell + 4]);
            for (auto left = rows[cell + 5]; left > 0; --left, member += 4) {
                const auto edges = static_cast<int>(attendance.at(member + 3));
                update(slot, gathering.place_or_add(static_cast<NodeId>(attendance[member])), attendance[member + 1], attendance[member + 2], edges);
                gathering.present += edges > 0;
            }
        }
    }

    const Time step_;
    const std::size_t min_peak_;
    Windows& windows_;
    const std::vector<PeopleRule*> rules_;
    Parts parts_;
    std::vector<Gathering> gatherings_;
    std::vector<Fate> fates_;    // by gathering
    std::vector<Owner> owners_;  // by part
    std::vector<Home> homes_;    // by edge
    std::vector<Slot> opened_, free_;
    Time opened_at_ = -NEVER, looked_at_ = -NEVER;
    std::int64_t next_serial_ = 0;

    // These are empty between looks, and keep only their memory.
    std::vector<Slot> before_, changed_parts_, grown_, met_;
    std::vector<Home> leaving_;
    std::vector<std::pair<Slot, Slot>> shifts_, newcomers_, gone_;
};

}  // namespace cliques
