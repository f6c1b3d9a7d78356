// Contacts to runs, where contacts last or have weights: the twin of ../spans.py.
// It keeps its pairs and its ended runs in the engine's Windows, which is where the consumers look for them.
#pragma once

#include "profile.hpp"
#include "timers.hpp"
#include "windows.hpp"

namespace cliques {

class Spans {
public:
    struct Track {
        Profile profile;
        Instant planned = 0, last_window = 0, starts = ENDLESS, checked = ENDLESS;
        Time awaited = -NEVER;
        bool is_used = false, is_under_way = false;
    };

    std::uint64_t stray_downs = 0;

    Spans(const Parameters& parameters, Windows& windows)
        : parameters_(parameters),
          windows_(windows),
          pairs_(windows.pairs),
          measure_{instants_in(static_cast<Instant>(parameters.delta)) + 1, parameters.least_weight, parameters.count_repeats} {}

    std::size_t size() const { return size_; }

    Slot add(NodeId u, NodeId v, Time time, Time end, Weight weight) {
        if (end == DOWN) {
            const Slot known = pairs_.find(Pair::key_of(u, v));
            if (known == NO_SLOT || !tracks_[known].profile.is_up()) return ++stray_downs, NO_SLOT;
        }
        const Slot slot = slot_of(u, v);
        const Instant instant = instant_of(time);
        Profile& profile = tracks_[slot].profile;
        make_room(profile, instant);
        const bool is_repeat = end != DOWN && !measure_.adds_repeats && profile.rate_at(measure_, instant) > 0;
        ++(is_repeat ? windows_.repeats : windows_.used);
        ups_ -= profile.is_up();
        if (end == OPEN) profile.up(measure_, instant, weight);
        else if (end == DOWN) profile.down(measure_, instant + 1);
        else profile.add_latest(measure_, instant, instant_of(end) + 1, weight);
        ups_ += profile.is_up();
        last_end_ = std::max(last_end_, end == OPEN || end == DOWN ? time : end);
        note_met(slot, time);
        return begin(slot, instant) ? slot : NO_SLOT;
    }

    // For two coming contacts. The address of the levels is in the track, so tracks are fetched further ahead.
    void prefetch_for(std::uint64_t later_key, std::uint64_t sooner_key) const {
        if (const Slot slot = pairs_.prefetch_entry(later_key); slot < tracks_.size()) prefetch_track(slot);
        if (const Slot slot = pairs_.prefetch_entry(sooner_key); slot < tracks_.size()) prefetch_levels(slot);
    }

    bool opens_by(Time time) const {
        if (starts_.next() == ENDLESS) return false;
        return time_of(starts_.next()) <= (windows_.ended.empty() ? time : std::min(time, windows_.ended_at + parameters_.step));
    }

    Slot open_next() {
        const auto [instant, slot] = pop(starts_);
        if (tracks_[slot].starts != instant) return NO_SLOT;
        tracks_[slot].starts = ENDLESS;
        return begin(slot, instant) ? slot : NO_SLOT;
    }

    Time next_expiry() const { return time_of(checks_.next()); }

    template <class Prepare>
    void expire(Prepare prepare) {
        for (const Time time = next_expiry(); next_expiry() == time;) {
            const auto [instant, slot] = pop(checks_);
            Track& track = tracks_[slot];
            if (track.checked != instant) continue;
            prefetch(track.profile.levels.data());
            track.checked = ENDLESS;
            const bool is_over = instant >= track.last_window;
            if (pairs_[slot].count > 0 && (is_over || track.profile.sum_at(measure_, instant + 1) < measure_.gamma)) {
                pairs_[slot].count = 0;
                windows_.ended_at = time;
                windows_.ended.push_back(slot);
                pairs_.prefetch_bucket(pairs_[slot].key);
                prepare(slot);
            }
            track.planned = instant;
            is_over ? forget_if_over(slot) : plan(slot, instant);
        }
    }

    [[gnu::noinline]] void close_ended() {
        for (const Slot slot : windows_.ended) pairs_[slot].since = NEVER, forget_if_over(slot);
        windows_.ended.clear();
    }

    Time last_contact(Time now) const { return ups_ > 0 ? std::max(last_end_, now) : last_end_; }

    Time end_ups(Time now) {
        last_end_ = last_contact(now);
        each_pair([&](Slot slot) {
            if (!tracks_[slot].profile.is_up()) return;
            tracks_[slot].profile.down(measure_, instant_of(last_end_) + 1);
            plan(slot, tracks_[slot].planned);
            note_met(slot, now);
        });
        ups_ = 0;
        return last_end_;
    }

    void end_all(Time time) {
        windows_.ended.clear();
        windows_.ended_at = time;
        starts_ = checks_ = {};
        each_pair([&](Slot slot) {
            pairs_[slot].count = 0;
            tracks_[slot].planned = tracks_[slot].checked = ENDLESS;
            pairs_[slot].since == NEVER ? forget_if_over(slot) : windows_.ended.push_back(slot);
        });
    }

    Time newest() const { return newest_; }
    const std::vector<Slot>& met_at_newest() const { return met_; }
    Track& track_of(Slot slot) { return tracks_[slot]; }

    Time first_from(Slot slot, Time time, bool just_after = false) const {
        return time_of(tracks_[slot].profile.first_from(measure_, instant_of(time) + just_after));
    }

    Time last_until(Slot slot, Time time) const {
        return time_of(tracks_[slot].profile.last_until(measure_, time == NEVER ? ENDLESS : instant_of(time)));
    }

    template <class Visit>
    void each_pair(Visit visit) const {
        for (Slot slot = 0; slot < tracks_.size(); ++slot) {
            if (tracks_[slot].is_used) visit(slot);
        }
    }

    // Visits each run, open or to come, with its opening and its end.
    template <class Visit>
    void each_foreseen_run(Time ignoring, Visit visit) const {
        each_pair([&](Slot slot) {
            const Profile& profile = tracks_[slot].profile;
            if (ignoring != NEVER) {
                const Instant now = instant_of(ignoring);
                if (profile.sum_at(measure_, now) - profile.rate_at(measure_, now) < measure_.gamma) return;
            }
            Time since = pairs_[slot].since;
            bool holds = pairs_[slot].count > 0;
            if (since != NEVER && !holds) visit(slot, since, windows_.ended_at);
            for (Instant instant = tracks_[slot].planned + 1; instant != ENDLESS; holds = !holds) {
                instant = profile.next_change(measure_, instant, holds, ENDLESS).instant;
                if (holds) visit(slot, since, instant == ENDLESS ? NEVER : time_of(instant - 1));
                since = time_of(instant);
            }
        });
    }

    std::vector<Table> state() const {
        Table stretches, tracks;
        each_pair([&](Slot slot) {
            const Pair& pair = pairs_[slot];
            const Track& track = tracks_[slot];
            const auto& levels = track.profile.levels;
            for (std::size_t place = 0; place + 1 < levels.size(); ++place) {
                if (levels[place].rate == 0) continue;
                add_row(stretches, pair.u(), pair.v(), time_of(levels[place].first), time_of(levels[place + 1].first - 1), levels[place].rate);
            }
            add_row(tracks, pair.u(), pair.v(), time_of(track.profile.up_from), track.profile.up_weight, time_of(track.planned),
                    pair.count > 0, track.is_under_way);
        });
        return {std::move(stretches), std::move(tracks), {newest_, last_end_}};
    }

    void restore(const std::vector<Table>& state) {
        const Table &stretches = state.at(0), &tracks = state.at(1);
        newest_ = state.at(2).at(0), last_end_ = state[2].at(1);
        const auto slot_in = [&](const std::int64_t* row) { return slot_of(static_cast<NodeId>(row[0]), static_cast<NodeId>(row[1])); };
        for (std::size_t cell = 0; cell + 5 <= stretches.size(); cell += 5) {
            const std::int64_t* row = &stretches[cell];
            const Slot slot = slot_in(row);
            tracks_[slot].profile.add(measure_, instant_of(row[2]), instant_of(row[3]) + 1, row[4]);
        }
        for (std::size_t cell = 0; cell + 7 <= tracks.size(); cell += 7) {
            const std::int64_t* row = &tracks[cell];
            const Slot slot = slot_in(row);
            if (row[2] != NEVER) tracks_[slot].profile.up(measure_, instant_of(row[2]), row[3]), ++ups_;
            pairs_[slot].count = row[5] != 0 ? parameters_.gamma : 0;
            tracks_[slot].is_under_way = row[6] != 0;
            plan(slot, instant_of(row[4]));
            if (row[4] == newest_) met_.push_back(slot);
        }
    }

private:
    static constexpr Instant PATIENCE = 4;
    static constexpr std::size_t FEWEST_TO_THIN_OUT = 16, MOST_LEVELS_TO_PREFETCH = 32;
    // A free slot keeps a few levels' memory for its next pair. More would pile up as busy pairs come and go.
    static constexpr std::size_t KEPT_CAPACITY = 8;

    Instant instants_in(Instant ticks) const {
        const auto step = static_cast<Instant>(parameters_.step);
        return step == 1 ? ticks : step == 0 ? 2 * ticks : ticks / step;
    }

    Instant instant_of(Time time) const {
        // A window can begin before the origin, where there is no contact.
        if (time < parameters_.origin) return measure_.width - 1;
        return measure_.width + instants_in(static_cast<Instant>(time - parameters_.origin));
    }

    Time time_of(Instant instant) const {
        if (instant == ENDLESS) return NEVER;
        if (instant < measure_.width) return -NEVER;
        const Instant count = instant - measure_.width, step = static_cast<Instant>(parameters_.step);
        return parameters_.origin + static_cast<Time>(step == 0 ? count / 2 : count * step);
    }

    Slot slot_of(NodeId u, NodeId v) {
        const Slot slot = pairs_.find_or_add(Pair::key_of(u, v));
        if (slot >= tracks_.size()) tracks_.resize(pairs_.slot_count());
        size_ += !std::exchange(tracks_[slot].is_used, true);
        return slot;
    }

    void prefetch_track(Slot slot) const {
        prefetch(&pairs_[slot]);
        prefetch(&tracks_[slot]);
        prefetch(&tracks_[slot].is_under_way);
    }

    void prefetch_levels(Slot slot) const {
        const auto& levels = tracks_[slot].profile.levels;
        for (std::size_t place = 0; place < std::min(levels.size(), MOST_LEVELS_TO_PREFETCH); place += 2) prefetch(&levels.back() - place);
    }

    Timers<Instant>::Timer pop(Timers<Instant>& timers) {
        if (const auto* later = timers.coming(8)) prefetch_track(later->what);
        if (const auto* sooner = timers.coming(4)) prefetch_levels(sooner->what);
        return timers.pop([&](Slot soon) { prefetch_track(soon); });
    }

    void make_room(Profile& profile, Instant instant) {
        if (!parameters_.tight) return profile.forget_before(instant - measure_.width);
        if (until_thinning_-- > 0) return;
        std::vector<Instant> asked;
        each_pair([&](Slot slot) {
            if (pairs_[slot].since != NEVER) asked.push_back(instant_of(pairs_[slot].since - parameters_.delta));
        });
        std::sort(asked.begin(), asked.end());
        until_thinning_ = FEWEST_TO_THIN_OUT + tracks_.size();
        each_pair([&](Slot slot) {
            Track& track = tracks_[slot];
            track.profile.thin_out(measure_, std::max(track.planned, measure_.width) - measure_.width, asked);
            until_thinning_ += track.profile.levels.size();
        });
    }

    void note_met(Slot slot, Time time) {
        if (std::exchange(newest_, time) != time) met_.clear();
        if (parameters_.keeps_times) met_.push_back(slot);
    }

    bool begin(Slot slot, Instant instant) {
        Pair& pair = pairs_[slot];
        bool is_new = false;
        const Track& track = tracks_[slot];
        if (pair.count == 0 && (track.profile.holds_out(measure_, instant) || track.profile.sum_at(measure_, instant) >= measure_.gamma)) {
            pair.count = parameters_.gamma;
            if ((is_new = pair.since == NEVER)) pair.since = std::max(time_of(instant), parameters_.earliest_since);
        }
        plan(slot, instant);
        return is_new;
    }

    void plan(Slot slot, Instant instant) {
        Track& track = tracks_[slot];
        track.planned = instant;
        track.last_window = last_window_of(track.profile);
        const bool holds = pairs_[slot].count > 0;
        if (holds && track.profile.holds_out(measure_, instant)) {
            if (track.last_window < track.checked) checks_.push(track.checked = track.last_window, slot);
            return;
        }
        const auto [change, is_found] = track.profile.next_change(measure_, instant + 1, holds, PATIENCE);
        if (is_found && !holds) {
            if (change < track.starts) starts_.push(track.starts = change, slot);
            return;
        }
        const Instant check = change != ENDLESS ? change - 1 : std::max(instant, track.last_window);
        if (check < track.checked) checks_.push(track.checked = check, slot);
    }

    Instant last_window_of(const Profile& profile) const {
        if (profile.is_up()) return ENDLESS;
        return profile.levels.empty() ? 0 : profile.levels.back().first + measure_.width - 2;
    }

    void forget_if_over(Slot slot) {
        Track& track = tracks_[slot];
        if (pairs_[slot].since != NEVER || track.checked != ENDLESS || track.planned < track.last_window) return;
        auto& levels = track.profile.levels;
        levels.capacity() > KEPT_CAPACITY ? void(levels = std::vector<Profile::Level>()) : levels.clear();
        track.starts = ENDLESS;
        track.is_used = track.is_under_way = false;
        pairs_.remove(slot);
        --size_;
    }

    const Parameters& parameters_;
    Windows& windows_;
    SlotTable<Pair>& pairs_;
    const Measure measure_;
    std::vector<Track> tracks_;  // by pair
    Timers<Instant> starts_, checks_;
    std::vector<Slot> met_;
    Time newest_ = -NEVER, last_end_ = -NEVER;
    std::size_t size_ = 0, ups_ = 0, until_thinning_ = 0;
};

}  // namespace cliques
