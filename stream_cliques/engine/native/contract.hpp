// The types of ../contract.py.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <utility>
#include <vector>

namespace cliques {

using Time = std::int64_t;
using NodeId = std::uint32_t;  // the caller's number for a node
using Slot = std::uint32_t;    // a place in a SlotTable

constexpr Time NEVER = std::numeric_limits<Time>::max();
constexpr Time OPEN = NEVER, DOWN = std::numeric_limits<Time>::min();
constexpr std::int64_t WEIGHT_UNIT = 1'000'000'000;
constexpr Slot NO_SLOT = std::numeric_limits<Slot>::max();

enum class Report { nothing, tally, cliques };

enum class Change { group, joins, remains, leaves, undecided };

constexpr std::size_t FREE_WORK = 20'000;

constexpr std::int64_t NO_ROW = -1;
constexpr std::size_t THINNED = 3;

struct Stalled {};  // thrown by a search that has used up its allowance

using Table = std::vector<std::int64_t>;

template <class... Cells>
void add_row(Table& table, Cells... cells) {
    (table.push_back(static_cast<std::int64_t>(cells)), ...);
}

enum class RuleKind { size, people, around };

struct RuleParameters {
    RuleKind kind;
    std::size_t size, most_work;
    Time delay;
    std::vector<std::vector<NodeId>> needs;
    std::vector<NodeId> excluded, centres;
};

struct Parameters {
    Time delta, step, min_held, earliest_since, formed_delay, origin;
    std::int64_t least_weight;
    std::uint32_t gamma;
    std::size_t min_size, max_cliques, pause_at_members, max_held_members, min_peak;
    std::size_t fewest_to_thin, thinning_factor, most_dense_nodes;
    Report report;
    bool count_repeats, report_formed, follows_gatherings, keeps_times, rests_crowds, has_spans, tight, chain;
    std::vector<RuleParameters> rules;
};

struct Found {
    std::vector<Time> starts, ends, lasts;
    std::vector<std::uint32_t> sizes;
    std::vector<NodeId> members;

    void truncate(std::size_t rows, std::size_t member_count) {
        starts.resize(rows);
        ends.resize(rows);
        sizes.resize(rows);
        if (lasts.size() > rows) lasts.resize(rows);
        members.resize(member_count);
    }
};

// Pairs, each with one time: contacts, or runs with their openings.
struct TimedPairs {
    std::vector<NodeId> us, vs;
    std::vector<Time> times;

    void add(NodeId u, NodeId v, Time time) {
        us.push_back(u);
        vs.push_back(v);
        times.push_back(time);
    }
};

struct Snapshot {
    TimedPairs contacts, runs;
    Time ended_at = 0, unannounced_since = NEVER;
    std::vector<std::vector<Table>> consumers;
    std::vector<Table> spans;
};

// Runs an action when its scope ends, also if a search is interrupted.
template <class Action>
class Finally {
public:
    explicit Finally(Action action) : action_(action) {}
    Finally(const Finally&) = delete;
    ~Finally() { action_(); }

private:
    Action action_;
};

inline Time saturating_add(Time a, Time b) {
    if (b > 0 ? a > NEVER - b : a < -NEVER - b) return b > 0 ? NEVER : -NEVER;
    return a + b;
}

inline void prefetch([[maybe_unused]] const void* address) {
#ifdef __GNUC__
    __builtin_prefetch(address);
    asm volatile("");  // or GCC takes a function that only prefetches for useless, and drops its calls
#endif
}

}  // namespace cliques
