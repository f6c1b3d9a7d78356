// The order of events: the twin of ../python.py. ../contract.py describes the methods.
#pragma once

#include <numeric>
#include <stdexcept>

#include "search.hpp"

namespace cliques {

class Engine {
public:
    const Parameters parameters;
    Windows windows{parameters};
    Results cliques{parameters, parameters.report == Report::cliques};
    Results formed{parameters, true};
    std::vector<Time> overflows;
    std::uint64_t self_contacts = 0;

    explicit Engine(const Parameters& given) : parameters(given) {}
    Engine(const Engine&) = delete;

    Interrupts& interrupts() { return search_.interrupts(); }

    Time now() const { return now_; }

    void add(NodeId u, NodeId v) {
        if (u == v) {
            ++self_contacts;
        } else if (const Slot opened = windows.add(u, v, now_); opened != NO_SLOT) {
            open(opened, -NEVER);
        }
    }

    bool advance(Time time, Time ceiling) {
        if (!unlinked_.empty()) graph_.link(unlinked_);
        unlinked_.clear();
        while (!must_pause()) {
            const Time expiry = windows.next_expiry();
            const Time held_until =
                unannounced_.empty() ? NEVER : saturating_add(unannounced_.front().since, parameters.formed_delay);
            if (!windows.ended.empty() && windows.ended_at + parameters.step < time) {
                close_ended_runs();
            } else if (held_until < time && held_until <= std::min(expiry, ceiling)) {
                announce(held_until);
            } else if (expiry < time && expiry < ceiling) {
                windows.expire([&](Slot edge) { if (searches()) graph_.prefetch_edge(edge); });
            } else {
                now_ = time;
                return true;
            }
        }
        return false;
    }

    std::size_t feed(const NodeId* us, const NodeId* vs, const Time* times, std::size_t place, std::size_t count) {
        constexpr std::size_t AHEAD = 8;
        for (; place < count; ++place) {
            if (place + 2 * AHEAD < count) {
                windows.pairs.prefetch_bucket(Pair::key_of(us[place + 2 * AHEAD], vs[place + 2 * AHEAD]));
                windows.pairs.prefetch_entry(Pair::key_of(us[place + AHEAD], vs[place + AHEAD]));
            }
            if (times[place] != now_ && !advance(times[place], NEVER)) break;
            add(us[place], vs[place]);
        }
        return place;
    }

    bool finish(Time time) {
        if (!advance(NEVER, time)) return false;
        // Left only by a log shorter than delta, whose runs all count as opening after its end.
        if (!unannounced_.empty() && time - unannounced_.front().since >= parameters.min_held) announce(time);
        unannounced_.pop(unannounced_.size());
        windows.end_all(time);
        close_ended_runs();
        return true;
    }

    std::vector<NodeId> nodes() const {
        std::vector<NodeId> ids;
        // Most duplicates are dropped here, as each would cost the caller a Python object.
        std::vector<std::uint64_t> noted(windows.size() / 2 + 1, UINT64_MAX);
        const auto note = [&](const Pair& pair) {
            for (const NodeId id : {pair.u(), pair.v()}) {
                if (std::exchange(noted[id % noted.size()], id) != id) ids.push_back(id);
            }
        };
        windows.each_contact([&](const Pair& pair, Time time) {
            if (time == pair.latest) note(pair);
        });
        for (const Slot slot : windows.ended) note(windows.pairs[slot]);
        return ids;
    }

    Snapshot snapshot() const {
        Snapshot saved;
        windows.each_contact([&](const Pair& pair, Time time) { saved.contacts.add(pair.u(), pair.v(), time); });
        for (Slot slot = 0; slot < windows.pairs.slot_count(); ++slot) {
            const Pair& pair = windows.pairs[slot];
            if (pair.since == NEVER) continue;
            saved.runs.add(pair.u(), pair.v(), pair.since);
            if (!windows.holds(slot)) saved.ended_at = windows.ended_at;
        }
        if (!unannounced_.empty()) saved.unannounced_since = unannounced_.front().since;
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
        windows.ended_at = saved.ended_at;
        const auto& since = saved.runs.times;
        std::vector<std::size_t> rows(since.size());
        std::iota(rows.begin(), rows.end(), 0);
        if (parameters.report_formed) {
            std::sort(rows.begin(), rows.end(), [&](auto a, auto b) { return since[a] < since[b]; });
        }
        for (const std::size_t row : rows) {
            const Slot slot = slot_of(saved.runs, row);
            windows.pairs[slot].since = since[row];
            open(slot, saved.unannounced_since);
            if (!windows.holds(slot)) windows.ended.push_back(slot);
        }
    }

private:
    struct Opening {
        Time since;
        Slot edge;
    };

    bool searches() const { return parameters.report != Report::nothing; }

    bool must_pause() const {
        const std::size_t held = cliques.found.members.size() + formed.found.members.size();
        return !overflows.empty() || held >= parameters.pause_at_members;
    }

    void open(Slot edge, Time unannounced_since) {
        if (!searches()) return;
        graph_.prefetch_edge(edge);
        unlinked_.push_back(edge);
        const Time since = graph_.since(edge);
        if (parameters.report_formed && since >= unannounced_since) unannounced_.push({since, edge});
    }

    void close_ended_runs() {
        windows.drop_continued();
        if (!searches()) return windows.close_ended();
        const auto remove = [&] {
            for (const Slot edge : windows.ended) graph_.unlink(edge);
            windows.close_ended();
        };
        const Time end = windows.ended_at;
        // In a log shorter than delta, clipped runs open after they end.
        const Time newest_present = std::max(end, parameters.earliest_since);
        try {
            search(windows.ended, std::min(saturating_add(end, -parameters.min_held), newest_present), end, cliques);
        } catch (...) {
            remove();
            throw;
        }
        remove();
    }

    void announce(Time held_until) {
        const Time since = unannounced_.front().since;
        opened_.clear();
        for (; !unannounced_.empty() && unannounced_.front().since == since; unannounced_.pop()) {
            const Slot edge = unannounced_.front().edge;
            if (graph_.since(edge) == since) opened_.push_back(edge);
        }
        search(opened_, since, held_until, formed);
    }

    void search(const std::vector<Slot>& edges, Time youngest, Time end, Results& results) {
        if (!results.collect(end, [&] { search_.run(edges, youngest, results); })) overflows.push_back(end);
    }

    Graph graph_{windows.pairs, parameters.min_size};
    Search search_{graph_, parameters.min_size};
    Queue<Opening> unannounced_;
    std::vector<Slot> opened_;
    std::vector<Slot> unlinked_;  // runs that join the graph together, when time moves on
    Time now_ = -NEVER;
};

}  // namespace cliques
