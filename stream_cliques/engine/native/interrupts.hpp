// Lets the caller stop long work: `check` is called now and then, and may throw.
#pragma once

#include <functional>

#include "contract.hpp"

namespace cliques {

class Interrupts {
public:
    std::function<void()> check;
    std::size_t checks_left = SIZE_MAX;  // before the search stalls

    // A millisecond of search is worth about as many results as Python handles in that time.
    void allow(std::size_t cliques) { checks_left = cliques / 200; }

    void spend(std::size_t work) {
        if ((spent_ += work) < WORK_BETWEEN_CHECKS) return;
        spent_ = 0;
        if (check) check();
        if (checks_left == 0) throw Stalled();
        --checks_left;
    }

private:
    static constexpr std::size_t WORK_BETWEEN_CHECKS = 1 << 17;  // roughly a millisecond
    std::size_t spent_ = 0;
};

}  // namespace cliques
