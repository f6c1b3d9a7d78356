// The listing of cliques: the twin of ../listing.py.
#pragma once

#include "crowds.hpp"
#include "search.hpp"

namespace cliques {

class Listing {
public:
    Results cliques, formed;
    std::vector<std::pair<Time, std::vector<NodeId>>> overflows;
    Crowds crowds;
    std::optional<std::pair<bool, Time>> stall;

    Listing(const Parameters& parameters, const Windows& windows, Tightener* tightener)
        : cliques(parameters, parameters.report == Report::cliques, tightener),
          formed(parameters, true),
          crowds(windows),
          parameters_(parameters),
          pairs_(windows.pairs),
          tightener_(tightener),
          is_wanted_(parameters.report != Report::nothing || parameters.report_formed) {}

    Interrupts& interrupts() { return search_.interrupts(); }

    void allow(std::size_t count) {
        interrupts().allow(allowance_ = count);
        stall.reset();
    }

    [[gnu::always_inline]] void opened(Slot run, Time unannounced_from = -NEVER) {
        if (tightener_ != nullptr) tightener_->opened(run);
        if (!is_wanted_) return;
        graph_.prefetch_edge(run);
        unlinked_.push_back(run);
        crowds.opened(run);
        const Time since = pairs_[run].since;
        if (parameters_.report_formed && since >= unannounced_from) unannounced_.push({since, run});
    }

    // Runs join the graph together, when time moves on, so that their lookups can be prefetched.
    void link_opened() {
        if (!unlinked_.empty()) graph_.link(unlinked_);
        unlinked_.clear();
    }

    void prefetch_ended(Slot run) const {
        if (is_wanted_) graph_.prefetch_edge(run);
    }

    void closed(const std::vector<Slot>& runs, Time end) {
        const Finally unlink([&] {
            if (tightener_ != nullptr && !stall) tightener_->closed(runs, end);
            if (stall || !is_wanted_) return;
            for (const Slot run : runs) graph_.unlink(run);
            crowds.closed(runs);
        });
        if (parameters_.report == Report::nothing) return;
        // In a log shorter than delta, clipped runs open after they end.
        const Time newest_present = std::max(end, parameters_.earliest_since);
        search(runs, std::min(saturating_add(end, -parameters_.min_held), newest_present), end, cliques);
    }

    Time unannounced_since() const { return unannounced_.empty() ? NEVER : unannounced_.front().since; }

    Time due() const { return unannounced_.empty() ? NEVER : saturating_add(unannounced_since(), parameters_.formed_delay); }

    void act(Time instant) {
        const Time since = unannounced_since();
        announced_.clear();
        std::size_t count = 0;
        for (; count < unannounced_.size() && unannounced_[count].since == since; ++count) {
            if (pairs_[unannounced_[count].run].since == since) announced_.push_back(unannounced_[count].run);
        }
        const Finally pop([&] { unannounced_.pop(stall ? 0 : count); });
        search(announced_, since, instant, formed);
    }

    void announce_the_rest(Time time) {
        if (!unannounced_.empty() && time - unannounced_since() >= parameters_.min_held) act(time);
        if (!stall) unannounced_.pop(unannounced_.size());
    }

    // The search is given the runs as if all had opened at once, so that it finds only the largest sets.
    bool groups(const std::vector<Slot>& runs, Time now, std::size_t most, Found& found) {
        SlotTable<Pair> alike;
        std::vector<Slot> edges;
        for (const Slot run : runs) alike[edges.emplace_back(alike.find_or_add(pairs_[run].key))].since = now;
        Graph graph(alike, parameters_);
        graph.link(edges);
        Search once(graph, parameters_.min_size);
        once.interrupts().check = interrupts().check;
        Results results(parameters_, true);
        once.interrupts().allow(most);
        try {
            if (!results.collect(now, [&] { once.run(edges, now, results); }, most)) return false;
        } catch (const Stalled&) {
            return false;
        }
        found = std::move(results.found);
        const NodeId* members = found.members.data();
        for (std::size_t row = 0; row < found.sizes.size(); members += found.sizes[row++]) {
            Time since = -NEVER;
            for (std::size_t a = 0; a < found.sizes[row]; ++a) {
                for (std::size_t b = 0; b < a; ++b) {
                    since = std::max(since, pairs_[pairs_.find(Pair::key_of(members[a], members[b]))].since);
                }
            }
            found.starts[row] = since - parameters_.delta;
        }
        return true;
    }

private:
    void search(const std::vector<Slot>& all_runs, Time youngest, Time end, Results& results) {
        const auto collect = [&](const std::vector<Slot>& runs) {
            return results.collect(end, [&] { search_.run(runs, youngest, results); }, allowance_);
        };
        const std::vector<Slot>& runs = crowds.awake(all_runs);
        const std::size_t count = results.tally.count;
        const auto undo = results.undoing();
        try {
            if (!collect(runs)) overflow(runs, end, collect);
            allowance_ -= std::min(allowance_, results.tally.count - count);
        } catch (const Stalled&) {
            undo();
            stall = {&results == &cliques, end};
        }
    }

    template <class Collect>
    void overflow(const std::vector<Slot>& runs, Time end, Collect collect) {
        if (!parameters_.rests_crowds) return overflows.push_back({end, {}});
        const auto parts = crowds.by_part(runs);
        std::vector<Slot> crowded;
        for (const auto& [part, its_runs] : parts) {
            if (parts.size() == 1 || !collect(its_runs)) crowded.push_back(its_runs[0]);
        }
        for (const Slot run : crowded) overflows.push_back({end, crowds.rest(run)});
    }

    const Parameters& parameters_;
    const SlotTable<Pair>& pairs_;
    Tightener* const tightener_;
    const bool is_wanted_;
    Graph graph_{pairs_, parameters_};
    Search search_{graph_, parameters_.min_size};
    Queue<Opening> unannounced_;
    std::vector<Slot> announced_, unlinked_;
    std::size_t allowance_ = NEVER;
};

}  // namespace cliques
