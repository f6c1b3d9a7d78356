// Sets of small numbers. Bits<1>, Bits<2> and Bits<4> live in registers; Bits<0> has any width.
#pragma once

#include <array>
#include <bitset>
#include <type_traits>

#include "contract.hpp"

#ifdef _MSC_VER
#include <intrin.h>
#endif

namespace cliques {

#if defined(__GNUC__) && defined(__x86_64__) && !defined(__POPCNT__)
// Asked at run time, so that one wheel serves every x86-64 processor.
inline const bool HAS_POPCNT = (__builtin_cpu_init(), __builtin_cpu_supports("popcnt"));

inline std::size_t count_bits(std::uint64_t word) {
    if (__builtin_expect(!HAS_POPCNT, false)) return std::bitset<64>(word).count();
    asm volatile("popcnt %0, %0" : "+r"(word) : : "cc");
    return word;
}
#else
inline std::size_t count_bits(std::uint64_t word) { return std::bitset<64>(word).count(); }
#endif

inline std::size_t lowest_bit(std::uint64_t word) {
#ifdef _MSC_VER
    unsigned long place;
    _BitScanForward64(&place, word);
    return place;
#else
    return static_cast<unsigned>(__builtin_ctzll(word));
#endif
}

inline std::size_t highest_bit(std::uint64_t word) {
#ifdef _MSC_VER
    unsigned long place;
    _BitScanReverse64(&place, word);
    return place;
#else
    return 63 - static_cast<unsigned>(__builtin_clzll(word));
#endif
}

template <std::size_t Words>
class Bits {
public:
    // The empty set of numbers below `limit`.
    explicit Bits([[maybe_unused]] std::size_t limit = 0) : words_{} {
        if constexpr (Words == 0) words_.resize((limit + 63) / 64);
    }

    bool has(std::size_t place) const { return words_[word_of(place)] >> place % 64 & 1; }
    void add(std::size_t place, bool really = true) { words_[word_of(place)] |= std::uint64_t{really} << place % 64; }
    void flip(std::size_t place) { words_[word_of(place)] ^= std::uint64_t{1} << place % 64; }

    bool any() const {
        std::uint64_t all = 0;
        for (const std::uint64_t word : words_) all |= word;
        return all != 0;
    }

    std::size_t count() const { return count_shared(*this); }

    std::size_t count_shared(const Bits& other) const {
        std::size_t total = 0;
        for (std::size_t i = 0; i < words_.size(); ++i) total += count_bits(words_[i] & other.words_[i]);
        return total;
    }

    // The lowest member of a set that is not empty.
    std::size_t first() const {
        std::size_t i = 0;
        while (Words != 1 && words_[i] == 0) ++i;
        return i * 64 + lowest_bit(words_[i]);
    }

    template <class Visit>
    void each(Visit visit) const {
        for (std::size_t i = 0; i < words_.size(); ++i) {
            for (std::uint64_t word = words_[i]; word != 0; word &= word - 1) visit(i * 64 + lowest_bit(word));
        }
    }

    friend Bits operator&(Bits a, const Bits& b) {
        for (std::size_t i = 0; i < a.words_.size(); ++i) a.words_[i] &= b.words_[i];
        return a;
    }

    friend Bits operator|(Bits a, const Bits& b) {
        for (std::size_t i = 0; i < a.words_.size(); ++i) a.words_[i] |= b.words_[i];
        return a;
    }

    friend Bits operator-(Bits a, const Bits& b) {
        for (std::size_t i = 0; i < a.words_.size(); ++i) a.words_[i] &= ~b.words_[i];
        return a;
    }

private:
    static std::size_t word_of(std::size_t place) { return Words == 1 ? 0 : place / 64; }

    std::conditional_t<Words == 0, std::vector<std::uint64_t>, std::array<std::uint64_t, Words>> words_;
};

}  // namespace cliques
