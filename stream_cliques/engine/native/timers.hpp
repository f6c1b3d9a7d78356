// Timers in a radix heap (Ahuja et al., JACM 37, 1990). A binary heap mispredicts a branch at every level.
//
// A timer lies in the bucket of the highest digit in which it differs from the last one that rang. When a
// bucket's turn comes, its timers move to buckets of lower digits, so each moves at most once for each digit.
#pragma once

#include <algorithm>

#include "bits.hpp"

namespace cliques {

template <class When, class What = Slot>
class Timers {
public:
    struct Timer {
        When when;
        What what;
    };

    When next() const { return next_; }

    // A timer that is set for the past rings next.
    void push(When when, What what) {
        next_ = std::min(next_, std::max(when, floor_));
        place({when, what});
    }

    // The timer that rings after so many more, if it is already known.
    const Timer* coming(std::size_t later) const { return later < ready_.size() ? &ready_.back() - later : nullptr; }

    // `approaching` is told of timers shortly before they ring, so that it can prefetch for them.
    template <class Approaching>
    Timer pop(Approaching approaching) {
        if (ready_.empty()) spread_first_bucket(approaching);
        const Timer first = ready_.back();
        ready_.pop_back();
        if (ready_.empty()) next_ = used_digits_ == 0 ? LATEST : buckets_[first_bucket()].earliest;
        return first;
    }

    Timer pop() {
        return pop([](const What&) {});
    }

private:
    using Word = std::uint64_t;

    static constexpr When LATEST = std::numeric_limits<When>::max();
    static constexpr std::size_t DIGIT_BITS = 4, BASE = 1 << DIGIT_BITS;
    // Every timer passes through many buckets, and each would otherwise keep room for all of them.
    static constexpr std::size_t KEPT_CAPACITY = 1 << 12;
    static constexpr std::size_t MOST_TO_PREFETCH = 128;

    struct Bucket {
        When earliest = LATEST;
        std::vector<Timer> timers;
    };

    static Word key_of(When when) { return static_cast<Word>(when) ^ (std::is_signed_v<When> ? Word{1} << 63 : 0); }

    void place(const Timer& timer) {
        if (timer.when <= floor_) return ready_.push_back(timer);
        const std::size_t digit = highest_bit(key_of(timer.when) ^ key_of(floor_)) / DIGIT_BITS;
        const std::size_t value = key_of(timer.when) >> digit * DIGIT_BITS & (BASE - 1);
        if (buckets_.size() <= digit * BASE) buckets_.resize((digit + 1) * BASE);
        Bucket& bucket = buckets_[digit * BASE + value];
        bucket.earliest = std::min(bucket.earliest, timer.when);
        bucket.timers.push_back(timer);
        used_values_[digit] |= Word{1} << value;
        used_digits_ |= Word{1} << digit;
    }

    std::size_t first_bucket() const {
        const std::size_t digit = lowest_bit(used_digits_);
        return digit * BASE + lowest_bit(used_values_[digit]);
    }

    template <class Approaching>
    void spread_first_bucket(Approaching approaching) {
        const std::size_t first = first_bucket(), digit = first / BASE;
        if ((used_values_[digit] &= used_values_[digit] - 1) == 0) used_digits_ &= used_digits_ - 1;
        floor_ = std::exchange(buckets_[first].earliest, LATEST);
        std::vector<Timer>& timers = buckets_[first].timers;  // they go to lower digits, so nothing is resized
        if (digit == 0) ready_.swap(timers);
        for (const Timer& timer : timers) place(timer);
        if (const auto& near = digit == 0 ? ready_ : timers; near.size() <= MOST_TO_PREFETCH) {
            for (const Timer& timer : near) approaching(timer.what);
        }
        timers.capacity() > KEPT_CAPACITY ? void(timers = std::vector<Timer>()) : timers.clear();
    }

    std::vector<Bucket> buckets_;
    std::vector<Timer> ready_;  // those at or before `floor_`
    Word used_digits_ = 0, used_values_[64 / DIGIT_BITS] = {};
    When floor_ = std::numeric_limits<When>::min(), next_ = LATEST;
};

}  // namespace cliques
