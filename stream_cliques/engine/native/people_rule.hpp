// When enough of a gathering's members have been seen for long enough: the twin of ../people_rule.py.
#pragma once

#include <set>

#include "consumer.hpp"
#include "gathering.hpp"
#include "headcount.hpp"

namespace cliques {

// A gathering comes with its slot, under which its count is kept.
class PeopleRule : public Saveable {
public:
    PeopleRule(const RuleParameters& rule, Table& changes) : rule_(rule), marks_(rule), changes_(changes) {}

    void make_room(std::size_t slots) { long_enough_.resize(slots); }

    void count(Slot slot, const Member& member, int sign) {
        if (qualifies(member)) long_enough_[slot].add(marks_, member.node, sign);
    }

    void met(Slot slot, Gathering& gathering, Time instant) {
        if (!long_enough_[slot].reaches(marks_, rule_.size) || is_firing(gathering)) return;
        firing_.insert(gathering.serial);
        report_group(gathering, instant, true);
    }

    void grew(const Gathering& gathering, Time instant) {
        if (is_firing(gathering) && goes_on(gathering)) report_group(gathering, instant, false);
    }

    void left(const Gathering& gathering, NodeId node, Time last_instant) {
        if (is_firing(gathering)) add_row(changes_, Change::leaves, last_instant, gathering.serial, node);
    }

    void changed(const Gathering& gathering, Time last_instant) {
        if (rule_.excluded.empty() || !is_firing(gathering) || goes_on(gathering)) return;
        for (const Member& member : gathering.members) {
            if (has_stayed(member)) left(gathering, member.node, last_instant);
        }
        firing_.erase(gathering.serial);
    }

    void ended(const Gathering& gathering) {
        if (is_firing(gathering)) firing_.erase(gathering.serial);
    }

    std::vector<Table> state() override { return {Table(firing_.begin(), firing_.end())}; }

    void restore(const std::vector<Slot>&, const std::vector<Table>& state) override {
        firing_.insert(state.at(0).begin(), state.at(0).end());
    }

private:
    bool qualifies(const Member& member) const { return member.edges > 0 && member.last - member.first >= rule_.delay; }

    static bool has_stayed(const Member& member) { return member.edges > 0 && !member.is_newcomer; }

    bool goes_on(const Gathering& gathering) const {
        int counted = 0;
        const auto is_second = [&](const Member& each) { return has_stayed(each) && !(marks_[each.node] & EXCLUDED) && ++counted == 2; };
        return rule_.excluded.empty() || std::any_of(gathering.members.begin(), gathering.members.end(), is_second);
    }

    bool is_firing(const Gathering& gathering) const { return gathering.peak >= rule_.size && firing_.count(gathering.serial); }

    void report_group(const Gathering& gathering, Time instant, bool all_join) {
        Time start = NEVER;
        for (const Member& member : gathering.members) start = std::min(start, member.first);
        add_row(changes_, Change::group, instant, start, 0);
        for (const Member& member : gathering.members) {
            const Change change = all_join || member.is_newcomer ? Change::joins : Change::remains;
            if (member.edges > 0) add_row(changes_, change, instant, gathering.serial, member.node);
        }
    }

    const RuleParameters& rule_;
    const Marks marks_;
    Table& changes_;
    std::vector<Headcount> long_enough_;
    std::set<std::int64_t> firing_;
};

}  // namespace cliques
