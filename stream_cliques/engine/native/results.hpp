// Where a search puts what it finds: the twin of ../results.py.
#pragma once

#include <algorithm>

#include "tight.hpp"

namespace cliques {

class Results {
public:
    struct Tally {
        std::size_t count = 0, max_size = 0;
        Time max_duration = 0;
    };

    Found found;
    Tally tally;

    Results(const Parameters& parameters, bool keep, const Tightener* tightener = nullptr)
        : parameters_(parameters), keep_(keep), tightener_(tightener) {}

    // What takes back all that is added from now on.
    auto undoing() {
        return [this, before = tally, rows = found.starts.size(), members = found.members.size()] {
            tally = before;
            found.truncate(rows, members);
        };
    }

    // Runs one search. False if it overflowed.
    template <class Search>
    bool collect(Time end, Search search, std::size_t allowed) {
        const std::size_t count = tally.count, rows = found.starts.size(), members = found.members.size();
        const auto undo = undoing();
        end_ = end;
        max_count_ = count + std::min(allowed, parameters_.max_cliques);
        max_members_ = keep_ ? members + parameters_.max_held_members : 0;
        try {
            search();
            if (keep_ && found.starts.size() - rows < tally.count - count) {
                undo();  // some were only counted, and all are within the limit after all
                max_count_ = max_members_ = SIZE_MAX;
                search();
            }
        } catch (const Overflow&) {
            undo();
            if (allowed < parameters_.max_cliques) throw Stalled();
            return false;
        } catch (...) {
            undo();
            throw;
        }
        return true;
    }

    [[gnu::always_inline]] void add(const NodeId* members, std::size_t size, Time since) {
        if (++tally.count > max_count_) throw Overflow();
        Time start = since - parameters_.delta, end = end_;
        if (tightener_ != nullptr && !tightener_->tighten(members, size, start, end)) {
            --tally.count, --max_count_;  // it still counts as work
            return;
        }
        tally.max_size = std::max(tally.max_size, size);
        tally.max_duration = std::max(tally.max_duration, end - start);
        if (found.members.size() < max_members_) keep(members, size, start, end);
    }

private:
    struct Overflow {};

    void keep(const NodeId* members, std::size_t size, Time start, Time end) {
        if (tightener_ != nullptr) found.lasts.push_back(end);
        found.starts.push_back(start);
        found.ends.push_back(end_);
        found.sizes.push_back(static_cast<std::uint32_t>(size));
        found.members.insert(found.members.end(), members, members + size);
    }

    const Parameters parameters_;
    const bool keep_;
    const Tightener* const tightener_;
    Time end_ = 0;
    std::size_t max_count_ = 0, max_members_ = 0;
};

}  // namespace cliques
