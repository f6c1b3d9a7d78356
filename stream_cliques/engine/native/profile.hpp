// How much one pair is in contact at each instant: the twin of ../profile.py.
#pragma once

#include <algorithm>

#include "contract.hpp"

#ifndef __SIZEOF_INT128__
#include <__msvc_int128.hpp>
#endif

namespace cliques {

using Instant = std::uint64_t;
using Weight = std::int64_t;
// A rate takes 61 bits, and a number of instants 64.
#ifdef __SIZEOF_INT128__
__extension__ using Sum = __int128;
#else
using Sum = std::_Signed128;
#endif

constexpr Instant ENDLESS = std::numeric_limits<Instant>::max();

struct Measure {
    Instant width;
    Weight gamma;
    bool adds_repeats;

    Weight combined(Weight rate, Weight weight) const {
        weight = std::min(gamma, weight);
        return adds_repeats ? std::min(gamma, rate + weight) : std::max(rate, weight);
    }
};

class Profile {
public:
    struct Level {
        Instant first;
        Weight rate;
        Sum before;
    };

    struct Change {
        Instant instant;
        bool is_found;
    };

    std::vector<Level> levels;
    Instant up_from = ENDLESS;
    Weight up_weight = 0;

    bool is_up() const { return up_from != ENDLESS; }

    void add_latest(const Measure& measure, Instant first, Instant stop, Weight weight) {
        if (!levels.empty() && first < levels.back().first && !measure.adds_repeats) {
            const auto outweighs = [&](const Level& level) { return level.rate > weight; };
            const std::size_t count = count_to(first);
            if (count > 0 && outweighs(levels[count - 1])) first = std::partition_point(at(count), levels.end(), outweighs)->first;
        }
        add(measure, first, stop, weight);
    }

    void add(const Measure& measure, Instant first, Instant stop, Weight weight) {
        if (first >= stop || weight == 0) return;
        if (!is_up() && (levels.empty() || levels.back().first < first)) {
            const Sum before = levels.empty() ? Sum{0} : levels.back().before;
            const Weight rate = measure.combined(0, weight);
            if (levels.capacity() == 0) levels.reserve(2);
            levels.push_back({first, rate, before});
            levels.push_back({stop, 0, before + Sum{rate} * (stop - first)});
            return;
        }
        const std::size_t count = levels.size(), start = split(measure, first);
        const bool is_new = levels.size() > count;
        const std::size_t end = split(measure, stop);
        for (std::size_t place = start; place < end; ++place) levels[place].rate = measure.combined(levels[place].rate, weight);
        std::size_t kept = std::max<std::size_t>(1, is_new ? start : start + 1);
        for (std::size_t place = kept; place <= end; ++place) {
            if (levels[place].rate != levels[kept - 1].rate || levels[place].first == up_from) levels[kept++] = levels[place];
        }
        levels.erase(at(kept), at(end + 1));
        sum_from(measure, start);
    }

    void up(const Measure& measure, Instant instant, Weight weight) {
        weight = measure.combined(up_weight, weight);
        if (is_up() && weight == up_weight) return;
        down(measure, instant);
        up_from = instant, up_weight = weight;
        sum_from(measure, split(measure, instant) + 1);
    }

    void down(const Measure& measure, Instant stop) {
        Instant first = std::exchange(up_from, ENDLESS);
        if (const Weight weight = std::exchange(up_weight, 0)) {
            add(measure, first = std::max(first, levels.front().first), stop, weight);
            sum_from(measure, count_to(first));
        }
    }

    Weight rate_at(const Measure& measure, Instant instant) const { return rate(measure, count_to(instant)); }

    Sum sum_at(const Measure& measure, Instant instant) const {
        return sum_to(measure, instant) - sum_to(measure, instant - measure.width);
    }

    // A short way for the common case: the last contact has begun, and is enough by itself while it is in the window.
    bool holds_out(const Measure& measure, Instant instant) const {
        if (is_up() || levels.size() < 2) return false;
        const Level& last = levels[levels.size() - 2];
        return last.rate == measure.gamma && last.first <= instant && instant < levels.back().first + measure.width - 1;
    }

    Change next_change(const Measure& measure, Instant instant, bool holds, Instant patience) const {
        if (levels.size() == 2 && !is_up() && levels[0].rate > 0) {  // one contact, whose run is known at once
            const auto needed = static_cast<Instant>((measure.gamma - 1) / levels[0].rate) + 1;
            if (needed > std::min(measure.width, levels[1].first - levels[0].first)) return {holds ? instant : ENDLESS, holds};
            const Instant opening = levels[0].first + needed - 1, stop = levels[1].first - needed + measure.width;
            if (holds) return {instant < opening ? instant : std::max(instant, stop), true};
            return {instant < stop ? std::max(instant, opening) : ENDLESS, instant < stop};
        }
        Sum total = sum_at(measure, instant);
        if ((total >= measure.gamma) != holds) return {instant, true};
        for (; patience > 0; --patience) {
            ++instant;
            const std::size_t entering = count_to(instant), leaving = count_to(instant - measure.width);
            const bool is_last = entering == levels.size();
            if (is_last && (leaving == entering || !(holds || up_weight != 0))) return {ENDLESS, false};
            const Instant stop = std::min(levels[leaving].first + measure.width, is_last ? ENDLESS : levels[entering].first);
            const Weight slope = rate(measure, entering) - rate(measure, leaving);
            const Sum after = total + Sum{slope} * (stop - instant);
            if ((after >= measure.gamma) != holds) {
                const Sum steps = holds ? (total - measure.gamma) / -slope : (measure.gamma - total - 1) / slope;
                return {instant + static_cast<Instant>(steps), true};
            }
            instant = stop - 1, total = after;
        }
        return {instant + 1, false};
    }

    Instant first_from(const Measure& measure, Instant instant) const {
        for (std::size_t count = count_to(instant); rate(measure, count) == 0; ++count) instant = levels.at(count).first;
        return instant;
    }

    Instant last_until(const Measure& measure, Instant instant) const {
        std::size_t count = count_to(instant);
        for (; count > 0 && rate(measure, count) == 0; --count) instant = levels[count - 1].first - 1;
        return count > 0 ? instant : 0;
    }

    void forget_before(Instant instant) {
        const std::size_t half = (levels.size() + 1) / 2;
        if (half < levels.size() && levels[half].first <= instant) levels.erase(at(0), at(count_to(instant) - 1));
    }

    void thin_out(const Measure& measure, Instant instant, const std::vector<Instant>& asked) {
        const std::size_t count = std::max<std::size_t>(count_to(instant), 1) - 1;
        std::size_t kept = 0;
        bool is_seeking = count > 0 && !asked.empty() && asked.front() < levels.front().first;
        for (std::size_t place = 0; place < count; ++place) {
            const auto next = std::lower_bound(asked.begin(), asked.end(), levels[place].first);
            if (is_seeking || (next != asked.end() && *next < levels[place + 1].first)) {
                is_seeking = rate(measure, place + 1) == 0;
                levels[kept++] = levels[place];
            }
        }
        levels.erase(at(kept), at(count));
    }

private:
    std::vector<Level>::iterator at(std::size_t place) { return levels.begin() + static_cast<std::ptrdiff_t>(place); }

    std::size_t count_to(Instant instant) const {
        constexpr std::size_t FEW = 8;  // for which counting beats a binary search, as it has no branch to mispredict
        std::size_t count = 0, left = levels.size();
        for (; left > FEW; left -= left / 2) count += levels[count + left / 2].first <= instant ? left / 2 : 0;
        const Level* level = levels.data() + count;
        for (; left > 0; --left) count += level++->first <= instant;
        return count;
    }

    Weight rate(const Measure& measure, std::size_t count) const {
        if (count == 0) return 0;
        const Level& level = levels[count - 1];
        return level.first < up_from ? level.rate : measure.combined(level.rate, up_weight);
    }

    Sum sum_to(const Measure& measure, Instant instant) const {
        const std::size_t count = count_to(instant);
        if (count == 0) return levels.empty() ? Sum{0} : levels.front().before;
        return levels[count - 1].before + Sum{rate(measure, count)} * (instant + 1 - levels[count - 1].first);
    }

    std::size_t split(const Measure& measure, Instant instant) {
        const std::size_t count = count_to(instant);
        if (count > 0 && levels[count - 1].first == instant) return count - 1;
        levels.insert(at(count), {instant, count > 0 ? levels[count - 1].rate : 0, sum_to(measure, instant - 1)});
        return count;
    }

    void sum_from(const Measure& measure, std::size_t start) {
        for (std::size_t place = std::max<std::size_t>(start, 1); place < levels.size(); ++place) {
            const Level& previous = levels[place - 1];
            levels[place].before = previous.before + Sum{rate(measure, place)} * (levels[place].first - previous.first);
        }
    }
};

}  // namespace cliques
