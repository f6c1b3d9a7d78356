// Contacts to runs: the twin of ../windows.py.
#pragma once

#include <algorithm>

#include "interrupts.hpp"
#include "tables.hpp"

namespace cliques {

struct alignas(32) Pair {
    std::uint64_t key = 0;
    Time latest = NEVER;
    Time since = NEVER;  // when its run opened, if it has one
    std::uint32_t count = 0;
    Slot next = NO_SLOT;

    static std::uint64_t key_of(NodeId u, NodeId v) {
        const std::uint64_t one_way = std::uint64_t{u} << 32 | v, other_way = std::uint64_t{v} << 32 | u;
        return one_way < other_way ? one_way : other_way;
    }
    NodeId u() const { return static_cast<NodeId>(key >> 32); }
    NodeId v() const { return static_cast<NodeId>(key); }
};

class Windows {
public:
    SlotTable<Pair> pairs;
    std::vector<Slot> ended;
    Time ended_at = 0;
    std::uint64_t used = 0, repeats = 0;
    // For those who read the runs, in the middle of a change. So it checks only if the engine is disposable.
    mutable Interrupts interrupts;

    explicit Windows(const Parameters& parameters) : parameters_(parameters), thin_at_(parameters.fewest_to_thin) {}

    std::size_t size() const { return contacts_.size(); }

    // Counts a contact. Returns its pair if that opens a run.
    [[gnu::always_inline]] Slot add(NodeId u, NodeId v, Time time) {
        const Slot slot = pairs.find_or_add(Pair::key_of(u, v));
        Pair& pair = pairs[slot];
        if (pair.latest == time && !parameters_.count_repeats) return ++repeats, NO_SLOT;
        ++used;
        if (size() >= thin_at_) thin_out();
        enqueue(slot, time);
        if ((pair.count < parameters_.gamma) | (pair.since != NEVER)) return NO_SLOT;
        pair.since = std::max(time, parameters_.earliest_since);
        return slot;
    }

    [[gnu::always_inline]] void enqueue(Slot slot, Time time) {
        if (parameters_.keeps_times) extend_trail(slot, time);
        ++pairs[slot].count;
        pairs[slot].latest = time;
        contacts_.push(slot);
        if (instants_.empty() || instants_.back().time != time) instants_.push({time, 0});
        ++instants_.back().contacts;
    }

    // Keeps only each pair's last gamma contacts, unless some consumer asks for the others.
    [[gnu::noinline]] void thin_out() {
        if (!parameters_.keeps_times) {
            std::size_t place = 0, kept = 0, kept_instants = 0;
            for (std::size_t instant = 0; instant < instants_.size(); ++instant) {
                const std::size_t before = kept;
                for (std::size_t left = instants_[instant].contacts; left > 0; --left) {
                    const Slot slot = contacts_[kept] = contacts_[place++];
                    const bool is_spare = pairs[slot].count > parameters_.gamma;
                    pairs[slot].count -= is_spare;
                    kept += !is_spare;
                }
                instants_[kept_instants] = {instants_[instant].time, kept - before};
                kept_instants += kept > before;
            }
            contacts_.keep_first(kept);
            instants_.keep_first(kept_instants);
        }
        thin_at_ = std::max(parameters_.fewest_to_thin, parameters_.thinning_factor * size());
    }

    Time newest() const { return instants_.empty() ? -NEVER : instants_[instants_.size() - 1].time; }

    template <class Visit, class... Fetches>
    void each_met_at(Time instant, Visit visit, Fetches... fetches) const {
        if (newest() == instant) each_prefetched(contacts_, size() - instants_[instants_.size() - 1].contacts, visit, fetches...);
    }

    // The second step, after `pairs.prefetch_bucket`, towards adding a contact.
    void prefetch_pair(std::uint64_t key) const {
        if (const Slot slot = pairs.prefetch_entry(key); slot < trails_.size()) prefetch(&trails_[slot]);
    }

    Time oldest(Slot slot) const { return trails_[slot].oldest; }

    Time next_expiry() const { return instants_.empty() ? NEVER : instants_.front().time + parameters_.delta; }

    // Drops the oldest instant's contacts. Runs that end with them go to `ended`, and to `prepare`.
    template <class Prepare>
    void expire(Prepare prepare) {
        ended_at = next_expiry();
        const std::size_t count = instants_.front().contacts;
        const std::uint32_t too_few = parameters_.gamma - 1;
        if (parameters_.keeps_times) shorten_trails(count);
        // Most contacts end nothing, but which ones do cannot be predicted. So they are sifted without a branch.
        if (notable_.size() <= count) notable_.resize(count + 1);
        Expired* last = notable_.data();
        for (std::size_t place = 0; place < count; ++place) {
            prefetch(&pairs[contacts_[place + 16]]);
            const Slot slot = contacts_[place];
            const std::uint32_t left = --pairs[slot].count;
            *last = {slot, left};
            last += (left == too_few) | (left == 0);
        }
        for (const Expired* each = notable_.data(); each != last; ++each) {
            if (each->left == too_few) {
                ended.push_back(each->slot);
                prepare(each->slot);
            } else if (pairs[each->slot].since == NEVER) {
                forget(each->slot);
            }
        }
        contacts_.pop(count);
        instants_.pop();
    }

    void end_all(Time time) {
        for (std::size_t place = 0; place < size(); ++place) {
            const Slot slot = contacts_[place];
            if (--pairs[slot].count == 0) pairs[slot].since == NEVER ? forget(slot) : ended.push_back(slot);
        }
        contacts_.pop(size());
        instants_.pop(instants_.size());
        ended_at = time;
    }

    bool holds(Slot slot) const { return pairs[slot].count >= parameters_.gamma; }

    // Leaves in `ended` the runs that no contact has continued.
    void drop_continued() {
        ended.erase(std::remove_if(ended.begin(), ended.end(), [&](Slot slot) { return holds(slot); }),
                    ended.end());
    }

    void close_ended() {
        for (const Slot slot : ended) {
            pairs[slot].since = NEVER;
            if (pairs[slot].count == 0) forget(slot);
        }
        ended.clear();
    }

    template <class Visit>
    void each_contact(Visit visit) const {
        std::size_t place = 0;
        for (std::size_t instant = 0; instant < instants_.size(); ++instant) {
            for (std::size_t left = instants_[instant].contacts; left > 0; --left) {
                visit(pairs[contacts_[place++]], instants_[instant].time);
            }
        }
    }

    // Visits each open run, with the instant at which it will end if no contact comes.
    template <class Visit>
    void each_run(Visit visit) const {
        std::vector<std::uint32_t> expired(pairs.slot_count());
        each_contact([&](const Pair& pair, Time time) {
            const auto slot = static_cast<Slot>(&pair - &pairs[0]);
            if (pair.count - expired[slot]++ == parameters_.gamma) visit(slot, time + parameters_.delta);
        });
        for (const Slot slot : ended) {
            if (!holds(slot)) visit(slot, ended_at);
        }
    }

private:
    struct Instant {
        Time time;
        std::size_t contacts;
    };

    struct Expired {
        Slot slot;
        std::uint32_t left;
    };

    // Each contact in the queue knows the time of its pair's next one, which is the oldest once it expires.
    struct Trail {
        Time oldest;
        std::uint64_t newest_number;  // among all contacts that were ever queued
    };

    void extend_trail(Slot slot, Time time) {
        if (slot >= trails_.size()) trails_.resize(pairs.slot_count());
        Trail& trail = trails_[slot];
        (pairs[slot].count == 0 ? trail.oldest : next_times_[trail.newest_number - expired_]) = time;
        trail.newest_number = expired_ + size();
        next_times_.push(NEVER);
    }

    void shorten_trails(std::size_t count) {
        for (std::size_t place = 0; place < count; ++place) trails_[contacts_[place]].oldest = next_times_[place];
        next_times_.pop(count);
        expired_ += count;
    }

    [[gnu::always_inline]] void forget(Slot slot) {
        pairs[slot].latest = NEVER;
        pairs.remove(slot);
    }

    const Parameters& parameters_;
    std::size_t thin_at_;
    std::vector<Expired> notable_;
    Queue<Slot> contacts_;
    Queue<Instant> instants_;
    std::vector<Trail> trails_;
    Queue<Time> next_times_;
    std::uint64_t expired_ = 0;
};

}  // namespace cliques
