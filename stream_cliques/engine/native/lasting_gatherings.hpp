// Gatherings of spans: the twin of ../lasting_gatherings.py.
#pragma once

#include "gatherings.hpp"
#include "spans.hpp"

namespace cliques {

class LastingGatherings final : public Gatherings {
public:
    LastingGatherings(const Parameters& parameters, Windows& windows, Spans& spans, std::vector<PeopleRule*> rules)
        : Gatherings(parameters, windows, std::move(rules)), spans_(spans), delta_(parameters.delta) {
        for (const RuleParameters& rule : parameters.rules) {
            if (rule.kind == RuleKind::people) delays_.insert(rule.delay);
        }
    }

    Time due() const override { return std::min({due_after(spans_.newest()), ends_.next(), next_ripening()}); }

    Time next_ripening() const override { return ripenings_.next(); }

    void catch_up(Time now) {
        for (Slot slot = 0; slot < gatherings_.size(); ++slot) {
            for (Slot place = 0; gatherings_[slot].under_way > 0 && place < gatherings_[slot].members.size(); ++place) {
                if (gatherings_[slot].members[place].under_way > 0) update(slot, place, NEVER, saturating_add(now, -step_), 0);
            }
        }
    }

    void restore(const std::vector<Slot>& runs, const std::vector<Table>& state) override {
        Gatherings::restore(runs, state);
        spans_.each_pair([&](Slot edge) {
            if (!std::exchange(spans_.track_of(edge).is_under_way, false) || homes_[edge].gathering == NO_SLOT) return;
            mark(edge, -NEVER, true);
            await_end(edge, spans_.last_until(edge, NEVER));
        });
        for (Slot slot = 0; slot < gatherings_.size(); ++slot) {
            for (Slot place = 0; place < gatherings_[slot].members.size(); ++place) {
                await_ripening(slot, place, gatherings_[slot].members[place].first, -NEVER);
            }
        }
        while (next_ripening() <= looked_at_) ripenings_.pop();
    }

private:
    void look(Time instant, const std::vector<Slot>& closed, bool is_between) override {
        instant_ = instant, is_between_ = is_between;
        Gatherings::look(instant, closed, is_between);
        if (is_between) count_contacts(instant);
    }

    std::pair<Time, Time> entering(Slot edge) override {
        entered_.push_back(edge);
        const Home& home = homes_[edge];
        const Time first = spans_.first_from(edge, instant_ - delta_, is_between_);
        for (const Slot place : home.members) {
            if (first < gatherings_[home.gathering].members[place].first) await_ripening(home.gathering, place, first, instant_);
        }
        return {first, spans_.last_until(edge, instant_)};
    }

    void await_ripening(Slot slot, Slot place, Time first, Time earliest) {
        for (const Time delay : delays_) ripenings_.push(std::max(earliest, saturating_add(first, delay)), {slot, place});
    }

    void leaving(Slot edge) override {
        if (spans_.track_of(edge).is_under_way) mark(edge, instant_ - step_, false);
    }

    void mark(Slot edge, Time last, bool is_under_way) {
        const Home& home = homes_[edge];
        const auto change = static_cast<std::uint32_t>(is_under_way - std::exchange(spans_.track_of(edge).is_under_way, is_under_way));
        gatherings_[home.gathering].under_way += change;
        for (const Slot place : home.members) update(home.gathering, place, NEVER, last, 0).under_way += change;
    }

    void await_end(Slot edge, Time end) {
        if (end != NEVER && std::exchange(spans_.track_of(edge).awaited, end) != end) ends_.push(end, edge);
    }

    void count_contacts(Time instant) override {
        const auto visit = [&](Slot edge) {
            if (homes_[edge].gathering == NO_SLOT || spans_.last_until(edge, instant) != instant) return;
            const Time end = spans_.last_until(edge, NEVER);
            mark(edge, instant, end > instant);
            if (end > instant) await_end(edge, end);
            if (!is_between_) meet(homes_[edge].gathering);
        };
        for (const Slot edge : entered_) visit(edge);
        if (!is_between_ && spans_.newest() == instant) {
            for (const Slot edge : spans_.met_at_newest()) visit(edge);
        }
        while (ends_.next() <= instant) visit(ends_.pop().what);
        while (next_ripening() <= instant) {
            // The slot may have gone to another gathering since, where this does no harm.
            const auto [slot, place] = ripenings_.pop().what;
            if (place >= gatherings_[slot].members.size() || gatherings_[slot].members[place].under_way == 0) continue;
            update(slot, place, NEVER, instant, 0);
            meet(slot);
        }
        for (const Slot edge : entered_) {
            if (gatherings_[homes_[edge].gathering].under_way > 0) meet(homes_[edge].gathering);
        }
        entered_.clear();
        tell_rules_of_met(instant);
    }

    void meet(Slot slot) {
        if (!rules_.empty() && (met_.empty() || met_.back() != slot)) met_.push_back(slot);
    }

    Spans& spans_;
    const Time delta_;
    std::set<Time> delays_;
    Time instant_ = -NEVER;
    bool is_between_ = false;
    std::vector<Slot> entered_;
    Timers<Time> ends_;
    Timers<Time, std::pair<Slot, Slot>> ripenings_;  // of a gathering's member
};

}  // namespace cliques
