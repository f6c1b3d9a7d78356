// When one node has enough partners whose contacts span long enough: the twin of ../around_rule.py.
#pragma once

#include <map>
#include <memory>

#include "consumer.hpp"
#include "headcount.hpp"
#include "spans.hpp"

namespace cliques {

class AroundRule final : public RunConsumer {
public:
    AroundRule(const Parameters& parameters, const RuleParameters& rule, const Windows& windows,
               const std::unique_ptr<Spans>& spans, Table& changes)
        : delta_(parameters.delta), rule_(rule), marks_(rule), windows_(windows), spans_(spans.get()), changes_(changes) {}

    void opened(Slot run) override {
        const Pair& pair = windows_.pairs[run];
        if (!((marks_[pair.u()] | marks_[pair.v()]) & CENTRE)) return;
        opened_.push_back(run);
        opened_at_ = std::max({opened_at_, pair.since, newest()});
    }

    Time due() const override {
        const Time of_rows = unripe_ > 0 && newest() > looked_at_ ? newest() : NEVER;
        return std::min({opened_.empty() ? NEVER : opened_at_, of_rows, next_ripening()});
    }

    Time next_ripening() const override { return timers_.next(); }

    void act(Time instant) override {
        looked_at_ = std::max(looked_at_, instant);
        links_.resize(windows_.pairs.slot_count());
        const auto look = [&](Slot run) { ripen_if_due(run, instant); };
        if (instant >= opened_at_) {
            for (const Slot run : opened_) await(run, first_of(run, instant), instant), look(run);
            opened_.clear();
        }
        if (spans_ == nullptr) windows_.each_met_at(instant, look);
        else if (newest() == instant) std::for_each(spans_->met_at_newest().begin(), spans_->met_at_newest().end(), look);
        while (next_ripening() <= instant) look(timers_.pop().what);
        for (const NodeId node : grown_) report_group(node, instant);
        grown_.clear();
    }

    void closed(const std::vector<Slot>& runs, Time end) override {
        opened_.erase(std::remove_if(opened_.begin(), opened_.end(), [&](Slot run) { return !windows_.holds(run); }), opened_.end());
        for (const Slot run : runs) {
            const Stage stage = run < links_.size() ? std::exchange(links_[run].stage, Stage::none) : Stage::none;
            unripe_ -= stage == Stage::unripe;
            if (stage != Stage::ripe) continue;
            const Pair& pair = windows_.pairs[run];
            remove_partner(pair.u(), pair.v(), end);
            remove_partner(pair.v(), pair.u(), end);
        }
    }

    std::vector<Table> state() override {
        Table rows;
        for (Slot run = 0; run < links_.size(); ++run) {
            const Pair& pair = windows_.pairs[run];
            if (links_[run].stage == Stage::unripe) add_row(rows, pair.u(), pair.v(), links_[run].first, false, false);
        }
        for (const auto& [node, centre] : centres_) {
            for (const auto& [id, partner] : centre.ripe) add_row(rows, node, id, partner.first, true, centre.is_firing);
        }
        return {rows};
    }

    void restore(const std::vector<Slot>& runs, const std::vector<Table>& state) override {
        links_.resize(windows_.pairs.slot_count());
        const Table& rows = state.at(0);
        for (std::size_t cell = 0; cell + 5 <= rows.size(); cell += 5) {
            const auto node = static_cast<NodeId>(rows[cell]), partner = static_cast<NodeId>(rows[cell + 1]);
            const Slot run = windows_.pairs.find(Pair::key_of(node, partner));
            links_.at(run).stage = Stage::ripe;
            if (rows[cell + 3] != 0) add_partner(node, {partner, {rows[cell + 2], false}}).is_firing = rows[cell + 4] != 0;
            else await(run, rows[cell + 2], windows_.pairs[run].since);
        }
        for (const Slot run : runs) {
            if (links_[run].stage == Stage::none) opened(run);
        }
    }

private:
    enum class Stage { none, unripe, ripe };

    struct Link {
        Time first = NEVER;
        Stage stage = Stage::none;
    };

    struct Partner {
        Time first;
        bool is_newcomer;
    };

    struct Centre {
        Headcount headcount;
        std::map<NodeId, Partner> ripe;
        bool is_firing = false, has_grown = false;
    };

    Time newest() const { return spans_ != nullptr ? spans_->newest() : windows_.newest(); }

    Time first_of(Slot run, Time instant) const {
        if (windows_.pairs[run].count == 0) return instant;
        return spans_ != nullptr ? spans_->first_from(run, instant - delta_) : windows_.oldest(run);
    }

    void await(Slot run, Time first, Time earliest) {
        links_[run] = {first, Stage::unripe};
        ++unripe_;
        if (spans_ != nullptr) timers_.push(std::max(earliest, saturating_add(first, rule_.delay)), run);
    }

    void ripen_if_due(Slot run, Time instant) {
        Link& link = links_[run];
        if (link.stage != Stage::unripe) return;
        const Pair& pair = windows_.pairs[run];
        if ((spans_ != nullptr ? spans_->last_until(run, instant) : pair.latest) < saturating_add(link.first, rule_.delay)) return;
        link.stage = Stage::ripe;
        --unripe_;
        for (const auto& [node, partner] : {std::pair(pair.u(), pair.v()), std::pair(pair.v(), pair.u())}) {
            if (!(marks_[node] & CENTRE)) continue;
            if (!std::exchange(add_partner(node, {partner, {link.first, true}}).has_grown, true)) grown_.push_back(node);
        }
    }

    Centre& add_partner(NodeId node, const std::pair<NodeId, Partner>& partner) {
        Centre& centre = centres_[node];
        if (centre.ripe.empty()) centre.headcount.add(marks_, node, 1, false);
        centre.ripe.insert(partner);
        centre.headcount.add(marks_, partner.first, 1);
        return centre;
    }

    void report_group(NodeId node, Time instant) {
        Centre& centre = centres_[node];
        centre.has_grown = false;
        if (!centre.is_firing && !centre.headcount.reaches(marks_, rule_.size)) return;
        const auto change = [&](bool is_newcomer) { return centre.is_firing && !is_newcomer ? Change::remains : Change::joins; };
        Time start = NEVER;
        for (const auto& [id, partner] : centre.ripe) start = std::min(start, partner.first);
        add_row(changes_, Change::group, instant, start, 0);
        add_row(changes_, change(false), instant, node, node);
        for (auto& [id, partner] : centre.ripe) add_row(changes_, change(std::exchange(partner.is_newcomer, false)), instant, node, id);
        centre.is_firing = true;
    }

    void remove_partner(NodeId node, NodeId partner, Time end) {
        const auto found = centres_.find(node);
        if (found == centres_.end() || found->second.ripe.erase(partner) == 0) return;
        Centre& centre = found->second;
        centre.headcount.add(marks_, partner, -1);
        if (centre.is_firing) {
            add_row(changes_, Change::leaves, end, node, partner);
            if (!(centre.is_firing = centre.headcount.reaches(marks_, rule_.size))) {
                for (const auto& other : centre.ripe) add_row(changes_, Change::leaves, end, node, other.first);
                add_row(changes_, Change::leaves, end, node, node);
            }
        }
        if (centre.ripe.empty()) centres_.erase(found);
    }

    const Time delta_;
    const RuleParameters& rule_;
    const Marks marks_;
    const Windows& windows_;
    const Spans* const spans_;
    Table& changes_;
    std::unordered_map<NodeId, Centre> centres_;  // those with a ripe run
    std::vector<Link> links_;                     // by run
    std::vector<Slot> opened_;
    std::vector<NodeId> grown_;
    Timers<Time> timers_;
    std::size_t unripe_ = 0;
    Time opened_at_ = -NEVER, looked_at_ = -NEVER;
};

}  // namespace cliques
