// The order of events: the twin of ../python.py. ../contract.py describes the methods.
#pragma once

#include <stdexcept>

#include "around_rule.hpp"
#include "lasting_gatherings.hpp"
#include "listing.hpp"
#include "size_rule.hpp"
#include "spans.hpp"

namespace cliques {

class Engine {
public:
    const Parameters parameters;
    Windows windows{parameters};
    const std::unique_ptr<Spans> spans = parameters.has_spans ? std::make_unique<Spans>(parameters, windows) : nullptr;
    const std::unique_ptr<Tightener> tightener = spans && parameters.tight ? std::make_unique<Tightener>(parameters, windows, *spans) : nullptr;
    Listing listing{parameters, windows, tightener.get()};
    std::vector<Table> changes{parameters.rules.size()};
    Gatherings* gatherings = nullptr;
    std::uint64_t self_contacts = 0;

    explicit Engine(const Parameters& given) : parameters(given) {
        std::vector<PeopleRule*> people_rules;
        for (std::size_t place = 0; place < changes.size(); ++place) {
            const RuleParameters& rule = parameters.rules[place];
            if (rule.kind == RuleKind::people) people_rules.push_back(make<PeopleRule>(rule, changes[place]));
            else if (rule.kind == RuleKind::size) consumers_.push_back(make<SizeRule>(parameters, rule, windows, changes[place]));
            else consumers_.push_back(make<AroundRule>(parameters, rule, windows, spans, changes[place]));
        }
        if (parameters.follows_gatherings) {
            if (spans) gatherings = lasting_ = make<LastingGatherings>(parameters, windows, *spans, people_rules);
            else gatherings = make<Gatherings>(parameters, windows, people_rules);
            consumers_.push_back(gatherings);
        }
        if (parameters.rests_crowds) saved_.push_back(&listing.crowds);
        if (tightener) saved_.push_back(tightener.get());
    }
    Engine(const Engine&) = delete;

    Time now() const { return now_; }

    [[gnu::always_inline]] void add(NodeId u, NodeId v) {
        if (u == v) ++self_contacts;
        else opened(windows.add(u, v, now_));
    }

    void add_span(NodeId u, NodeId v, Time end, Weight weight) {
        if (!spans) throw std::logic_error("this engine takes no spans");
        if (u == v) ++self_contacts;
        else opened(spans->add(u, v, now_, end, weight));
    }

    bool advance(Time time, Time ceiling) {
        if (!spans) return advance_with<false>(time, ceiling);
        return advance_with<true>(time, ceiling == NEVER ? NEVER : spans->last_contact(time));
    }

    template <bool HAS_SPANS>
    bool advance_with(Time time, Time ceiling) {
        listing.link_opened();
        while (!must_pause()) {
            const Time expiry = HAS_SPANS ? spans->next_expiry() : windows.next_expiry();
            Time due = listing.due();
            RunConsumer* first = nullptr;
            for (const auto& consumer : consumers_) {
                if (const Time its = consumer->due(); its < due) due = its, first = consumer;
            }
            if (HAS_SPANS && spans->opens_by(std::min({time, expiry, due}))) {
                opened(spans->open_next());
                listing.link_opened();
            } else if (!windows.ended.empty() && windows.ended_at + parameters.step < time) {
                close_ended_runs();
            } else if (due < time && due <= std::min(expiry, ceiling)) {
                first != nullptr ? first->act(due) : listing.act(due);
                if (first != nullptr) listing.interrupts().check();
            } else if (expiry < time && expiry < ceiling) {
                const auto prepare = [&](Slot run) { listing.prefetch_ended(run); };
                HAS_SPANS ? spans->expire(prepare) : windows.expire(prepare);
            } else {
                now_ = time;
                return true;
            }
        }
        return false;
    }

    std::size_t feed(const NodeId* us, const NodeId* vs, const Time* times, std::size_t place, std::size_t count,
                     const Time* ends = nullptr, const Weight* weights = nullptr) {
        if (spans) return feed_spans(us, vs, times, place, count, ends, weights);
        return each_row(us, vs, place, count, [&](std::size_t row) {
            if (times[row] != now_ && !advance_with<false>(times[row], NEVER)) return false;
            return add(us[row], vs[row]), true;
        });
    }

    [[gnu::noinline]] std::size_t feed_spans(const NodeId* us, const NodeId* vs, const Time* times, std::size_t place,
                                             std::size_t count, const Time* ends, const Weight* weights) {
        const bool is_clipped = parameters.earliest_since != -NEVER;
        return each_row(us, vs, place, count, [&](std::size_t row) {
            if (windows.pairs.slot_count() > PAIRS_IN_CACHE && row + AHEAD < count) {
                spans->prefetch_for(Pair::key_of(us[row + AHEAD], vs[row + AHEAD]), Pair::key_of(us[row + AHEAD / 2], vs[row + AHEAD / 2]));
            }
            const Time end = (ends != nullptr ? ends : times)[row];
            if ((times[row] != now_ || is_clipped) && !advance(times[row], is_clipped && end == DOWN ? 0 : NEVER)) return false;
            return add_span(us[row], vs[row], end, weights != nullptr ? weights[row] : WEIGHT_UNIT), true;
        });
    }

    template <class Take>
    std::size_t each_row(const NodeId* us, const NodeId* vs, std::size_t place, std::size_t count, Take take) {
        for (; place < count; ++place) {
            if (windows.pairs.slot_count() > PAIRS_IN_CACHE && place + 2 * AHEAD < count) {
                windows.pairs.prefetch_bucket(Pair::key_of(us[place + 2 * AHEAD], vs[place + 2 * AHEAD]));
                windows.prefetch_pair(Pair::key_of(us[place + AHEAD], vs[place + AHEAD]));
            }
            if (!take(place)) break;
        }
        return place;
    }

    bool finish(Time time) {
        if (!advance(NEVER, time)) return false;
        listing.announce_the_rest(time);
        if (listing.stall) return false;
        spans ? spans->end_all(time) : windows.end_all(time);
        close_ended_runs();
        return !listing.stall;
    }

    void search(bool is_closing, Time instant) {
        listing.link_opened();
        is_closing ? close_ended_runs() : listing.act(instant);
    }

    bool has_results() const {
        const auto has_rows = [](const Table& table) { return !table.empty(); };
        return !listing.cliques.found.starts.empty() || !listing.formed.found.starts.empty() ||
               !listing.overflows.empty() || std::any_of(changes.begin(), changes.end(), has_rows) ||
               has_gatherings();
    }

    bool has_gatherings() const { return gatherings != nullptr && !gatherings->reported.tables[0].empty(); }

    std::vector<Table> open_gatherings() const {
        if (lasting_ != nullptr) lasting_->catch_up(now_);
        return gatherings != nullptr ? gatherings->open_ones() : GatheringTables().tables;
    }

    Time next_ripening() const {
        Time next = NEVER;
        for (const auto& consumer : consumers_) next = std::min(next, consumer->next_ripening());
        return next;
    }

    Table runs(Time ignoring) const {
        Table table;
        each_run(ignoring, [&](Slot run, Time since, Time end) {
            add_row(table, windows.pairs[run].u(), windows.pairs[run].v(), since, end);
        });
        return table;
    }

    bool groups(Time holding_at, Time youngest, Time now, std::size_t most, Found& found) {
        std::vector<Slot> holding;
        each_run(NEVER, [&](Slot run, Time since, Time end) {
            if (end >= holding_at && since <= youngest && since == windows.pairs[run].since) holding.push_back(run);
        });
        return listing.groups(holding, now, most, found);
    }

    std::size_t window_size() const { return spans ? spans->size() : windows.size(); }

    std::vector<NodeId> nodes() const {
        std::vector<NodeId> ids;
        // Most duplicates are dropped here, as each would cost the caller a Python object.
        std::vector<std::uint64_t> noted(window_size() / 2 + 1, UINT64_MAX);
        const auto note = [&](const Pair& pair) {
            for (const NodeId id : {pair.u(), pair.v()}) {
                if (std::exchange(noted[id % noted.size()], id) != id) ids.push_back(id);
            }
        };
        windows.each_contact([&](const Pair& pair, Time time) {
            if (time == pair.latest) note(pair);
        });
        if (spans) spans->each_pair([&](Slot slot) { note(windows.pairs[slot]); });
        for (const Slot slot : windows.ended) note(windows.pairs[slot]);
        for (const auto& consumer : consumers_) consumer->add_nodes(ids);
        if (tightener) tightener->add_nodes(ids);
        return ids;
    }

    Snapshot snapshot() {
        windows.thin_out();
        if (lasting_ != nullptr) lasting_->catch_up(now_);
        Snapshot saved;
        windows.each_contact([&](const Pair& pair, Time time) { saved.contacts.add(pair.u(), pair.v(), time); });
        for (Slot slot = 0; slot < windows.pairs.slot_count(); ++slot) {
            const Pair& pair = windows.pairs[slot];
            if (pair.since == NEVER) continue;
            saved.runs.add(pair.u(), pair.v(), pair.since);
            if (!windows.holds(slot)) saved.ended_at = windows.ended_at;
        }
        saved.unannounced_since = listing.unannounced_since();
        for (const auto& each : saved_) saved.consumers.push_back(each->state());
        if (spans) saved.spans = spans->state();
        return saved;
    }

    void restore(const Snapshot& saved) {
        if (windows.pairs.slot_count() > 0) throw std::logic_error("only a new engine can be restored");
        windows.pairs.reserve(saved.runs.times.size());
        const auto slot_of = [&](const TimedPairs& pairs, std::size_t row) {
            return windows.pairs.find_or_add(Pair::key_of(pairs.us[row], pairs.vs[row]));
        };
        for (std::size_t row = 0; row < saved.contacts.times.size(); ++row) {
            windows.enqueue(slot_of(saved.contacts, row), saved.contacts.times[row]);
        }
        if (spans) spans->restore(saved.spans);
        windows.ended_at = saved.ended_at;
        std::vector<Slot> open_runs;
        for (std::size_t row = 0; row < saved.runs.times.size(); ++row) {
            windows.pairs[open_runs.emplace_back(slot_of(saved.runs, row))].since = saved.runs.times[row];
        }
        if (parameters.report_formed || !consumers_.empty()) {
            const auto older = [&](Slot a, Slot b) { return windows.pairs[a].since < windows.pairs[b].since; };
            std::sort(open_runs.begin(), open_runs.end(), older);
        }
        for (const Slot run : open_runs) {
            listing.opened(run, saved.unannounced_since);
            if (!windows.holds(run)) windows.ended.push_back(run);
        }
        for (std::size_t place = 0; place < saved_.size(); ++place) {
            saved_[place]->restore(open_runs, saved.consumers.at(place));
        }
    }

private:
    // Once the pairs outgrow the cache, a contact's memory is prefetched some rows ahead.
    static constexpr std::size_t AHEAD = 8, PAIRS_IN_CACHE = 8192;

    template <class Kind, class... Arguments>
    Kind* make(Arguments&... arguments) {
        return static_cast<Kind*>(saved_.emplace_back(owned_.emplace_back(std::make_unique<Kind>(arguments...)).get()));
    }

    [[gnu::always_inline]] void opened(Slot run) {
        if (run == NO_SLOT) return;
        listing.opened(run);
        for (const auto& consumer : consumers_) consumer->opened(run);
    }

    template <class Visit>
    void each_run(Time ignoring, Visit visit) const {
        if (spans) spans->each_foreseen_run(ignoring, visit);
        else windows.each_run([&](Slot run, Time end) { visit(run, windows.pairs[run].since, end); });
    }

    [[gnu::always_inline]] bool must_pause() const {
        const std::size_t held = listing.cliques.found.members.size() + listing.formed.found.members.size();
        return !listing.overflows.empty() || listing.stall || held >= parameters.pause_at_members;
    }

    void close_ended_runs() {
        windows.drop_continued();
        if (windows.ended.empty()) return;
        const Finally close([&] {
            if (!listing.stall) spans ? spans->close_ended() : windows.close_ended();
        });
        for (const auto& consumer : consumers_) consumer->closed(windows.ended, windows.ended_at);
        listing.closed(windows.ended, windows.ended_at);  // last, as it may throw
    }

    std::vector<std::unique_ptr<Saveable>> owned_;
    std::vector<Saveable*> saved_;
    std::vector<RunConsumer*> consumers_;
    LastingGatherings* lasting_ = nullptr;
    Time now_ = -NEVER;
};

}  // namespace cliques
