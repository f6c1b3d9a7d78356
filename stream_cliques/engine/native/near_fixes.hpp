// Which fixes are near each other, by a grid of cells: the twin of ../near_fixes.py.
#pragma once

#include <algorithm>
#include <cmath>

#include "contract.hpp"

namespace cliques {

struct Fixes {
    const std::int64_t *nodes, *places;
    const Time* times;
    const double* points;  // `dimensions` numbers for each
    std::size_t count, dimensions;
};

struct Nearness {
    Time within;
    double radius, cell;
    std::size_t most_neighbours, most_pairs;
};

struct NearPairs {
    Table own, other, crowded;
    std::size_t position;
};

// Each bucket is a chain of rows, newest first, so a walk ends at the first row that is too old.
class FixGrid {
public:
    FixGrid(const Fixes& fixes, const Nearness& nearness) : fixes_(fixes), nearness_(nearness), next_(fixes.count) {
        latest_.assign(static_cast<std::size_t>(*std::max_element(fixes.nodes, fixes.nodes + fixes.count)) + 1, NO_FIX);
        while (std::size_t{1} << bits_ < 8 * std::min(latest_.size(), fixes.count)) ++bits_;
        heads_.assign(std::size_t{1} << bits_, NO_FIX);
    }

    NearPairs pairs_from(std::size_t position) {
        NearPairs found;
        const Time* const times = fixes_.times;
        std::size_t added = static_cast<std::size_t>(std::lower_bound(times, times + position, oldest_for(position)) - times), work = 0;
        for (; position < fixes_.count && work < nearness_.most_pairs; ++position) {
            while (added < fixes_.count && times[added] <= times[position]) add(added++);
            while (times[oldest_] < oldest_for(position)) ++oldest_;
            if (is_latest(static_cast<Row>(position))) work += meet(position, found);
        }
        found.position = position;
        return found;
    }

private:
    using Row = std::int32_t;
    static constexpr Row NO_FIX = -1;

    Time oldest_for(std::size_t row) const { return saturating_add(fixes_.times[row], -nearness_.within); }
    bool is_latest(Row row) const { return latest_[static_cast<std::size_t>(fixes_.nodes[row])] == row; }
    const double* point(std::size_t row) const { return fixes_.points + row * fixes_.dimensions; }

    std::uint64_t cell_of(double coordinate) const {
        const double cells = coordinate / nearness_.cell;
        const auto whole = static_cast<std::int64_t>(cells);
        return static_cast<std::uint64_t>(whole - (cells < static_cast<double>(whole)));
    }

    static std::uint64_t mixed(std::uint64_t hash, std::uint64_t cell) { return ((hash ^ hash >> 29) + cell) * 0x9E3779B97F4A7C15; }

    void add(std::size_t row) {
        auto hash = mixed(1, static_cast<std::uint64_t>(fixes_.places[row]));
        for (std::size_t axis = 0; axis < fixes_.dimensions; ++axis) hash = mixed(hash, cell_of(point(row)[axis]));
        next_[row] = std::exchange(heads_[hash >> (64 - bits_)], static_cast<Row>(row));
        latest_[static_cast<std::size_t>(fixes_.nodes[row])] = static_cast<Row>(row);
    }

    // Returns how many neighbours it has counted.
    std::size_t meet(std::size_t row, NearPairs& found) {
        std::uint64_t buckets[8] = {mixed(1, static_cast<std::uint64_t>(fixes_.places[row]))};
        std::size_t count = 1;
        for (std::size_t axis = 0; axis < fixes_.dimensions; ++axis, count *= 2) {
            const std::uint64_t lower = cell_of(point(row)[axis] - nearness_.cell / 2);
            for (std::size_t each = 0; each < count; ++each) {
                buckets[count + each] = mixed(buckets[each], lower + 1);
                buckets[each] = mixed(buckets[each], lower);
            }
        }
        const std::size_t before = found.other.size(), most = before + nearness_.most_neighbours;
        for (std::size_t each = 0; each < count; ++each) {
            const std::uint64_t bucket = buckets[each] >>= 64 - bits_;
            if (heads_[bucket] < oldest_ || std::find(buckets, buckets + each, bucket) != buckets + each) continue;
            for (Row* link = &heads_[bucket]; *link >= oldest_ && found.other.size() <= most;) {
                const auto other = static_cast<std::size_t>(*link);
                if (!is_latest(*link)) {
                    *link = next_[other];
                    continue;
                }
                if (other != row && are_near(row, other)) found.other.push_back(*link);
                link = &next_[other];
            }
        }
        const std::size_t neighbours = found.other.size() - before;
        if (found.other.size() > most) found.other.resize(before), found.crowded.push_back(static_cast<std::int64_t>(row));
        while (found.own.size() < found.other.size()) found.own.push_back(static_cast<std::int64_t>(row));
        return neighbours;
    }

    bool are_near(std::size_t one, std::size_t other) const {
        double squares = 0;
        for (std::size_t axis = 0; axis < fixes_.dimensions; ++axis) {
            const double difference = point(one)[axis] - point(other)[axis];
            squares += difference * difference;
        }
        return squares <= nearness_.radius * nearness_.radius && fixes_.places[one] == fixes_.places[other];
    }

    const Fixes fixes_;
    const Nearness nearness_;
    std::vector<Row> next_, latest_, heads_;  // by row, by node and by bucket
    Row oldest_ = 0;
    int bits_ = 4;
};

}  // namespace cliques
