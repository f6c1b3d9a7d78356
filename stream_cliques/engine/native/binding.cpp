// The module stream_cliques.engine._native. Python owns the checks and the messages; this owns the loop.
#include <nanobind/nanobind.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/vector.h>

#include <atomic>
#include <chrono>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "engine.hpp"
#include "near_fixes.hpp"
#include "ordering.hpp"

namespace nb = nanobind;
using namespace cliques;

namespace {

// A contiguous Python buffer, seen as numbers.
template <class Item>
class Column {
public:
    explicit Column(nb::handle source, int flags = PyBUF_SIMPLE) {
        if (PyObject_GetBuffer(source.ptr(), &view_, flags) != 0) throw nb::python_error();
    }
    Column(const Column&) = delete;
    ~Column() { PyBuffer_Release(&view_); }

    Item* data() const { return static_cast<Item*>(view_.buf); }
    std::size_t size() const { return static_cast<std::size_t>(view_.len) / sizeof(Item); }
    std::vector<Item> copy() const { return {data(), data() + size()}; }

private:
    Py_buffer view_;
};

void require(bool lengths_agree) {
    if (!lengths_agree) throw std::invalid_argument("the columns differ in length");
}

template <class Item>
nb::bytes bytes_of(const std::vector<Item>& items) {
    return nb::bytes(items.data(), items.size() * sizeof(Item));
}

nb::tuple take(Found& found) {
    nb::tuple columns =
        nb::make_tuple(bytes_of(found.starts), bytes_of(found.ends), bytes_of(found.sizes), bytes_of(found.members),
                       bytes_of(found.lasts));
    constexpr std::size_t KEPT_CAPACITY = 1 << 20;  // one huge instant should not hold its memory for good
    if (found.members.capacity() > KEPT_CAPACITY) found = Found();
    found.truncate(0, 0);
    return columns;
}

nb::list list_of(const std::vector<Table>& tables) {
    nb::list list;
    for (const Table& table : tables) list.append(bytes_of(table));
    return list;
}

TimedPairs timed_pairs(nb::handle us, nb::handle vs, nb::handle times) {
    TimedPairs pairs{Column<NodeId>(us).copy(), Column<NodeId>(vs).copy(), Column<Time>(times).copy()};
    require(pairs.us.size() == pairs.times.size() && pairs.vs.size() == pairs.times.size());
    return pairs;
}

template <class Field>
void read(nb::handle given, const char* name, Field& field) {
    field = nb::cast<Field>(given.attr(name));
}

Parameters parameters_of(nb::handle given) {
    Parameters parameters{};
    read(given, "delta", parameters.delta);
    read(given, "gamma", parameters.gamma);
    read(given, "step", parameters.step);
    read(given, "min_size", parameters.min_size);
    read(given, "min_held", parameters.min_held);
    read(given, "earliest_since", parameters.earliest_since);
    read(given, "formed_delay", parameters.formed_delay);
    read(given, "count_repeats", parameters.count_repeats);
    read(given, "max_cliques", parameters.max_cliques);
    read(given, "report_formed", parameters.report_formed);
    read(given, "pause_at_members", parameters.pause_at_members);
    read(given, "max_held_members", parameters.max_held_members);
    read(given, "min_peak", parameters.min_peak);
    read(given, "follows_gatherings", parameters.follows_gatherings);
    read(given, "keeps_times", parameters.keeps_times);
    read(given, "rests_crowds", parameters.rests_crowds);
    read(given, "has_spans", parameters.has_spans);
    read(given, "least_weight", parameters.least_weight);
    read(given, "origin", parameters.origin);
    read(given, "tight", parameters.tight);
    read(given, "chain", parameters.chain);
    const nb::object thresholds = given.attr("thresholds");
    parameters.fewest_to_thin = nb::cast<std::size_t>(thresholds[0]);
    parameters.thinning_factor = nb::cast<std::size_t>(thresholds[1]);
    parameters.most_dense_nodes = nb::cast<std::size_t>(thresholds[2]);
    parameters.report = static_cast<Report>(nb::cast<int>(given.attr("report")));
    for (const nb::handle each : given.attr("rules")) {
        RuleParameters& rule = parameters.rules.emplace_back();
        read(each, "size", rule.size);
        read(each, "delay", rule.delay);
        read(each, "needs", rule.needs);
        read(each, "excluded", rule.excluded);
        read(each, "centres", rule.centres);
        read(each, "most_work", rule.most_work);
        rule.kind = static_cast<RuleKind>(nb::cast<int>(each.attr("kind")));
    }
    return parameters;
}

// Lets Python's signal handlers and other threads run during a long loop.
class Breaks {
public:
    using Clock = std::chrono::steady_clock;

    Clock::duration waited{};  // for the GIL

    // Runs some work without the GIL.
    template <class Work>
    auto unlocked(Work work) {
        Clock::time_point ended;
        const Finally count([&] { waited += Clock::now() - ended; });
        const nb::gil_scoped_release no_gil;
        const Finally note([&] { ended = Clock::now(); });
        return work();
    }

    template <class Check>
    void take_if_due(Check check, bool is_urgent = false) {
        // Taking the GIL can cost milliseconds, so it is done only a few times a second.
        const auto now = Clock::now();
        if (now < next_ && !is_urgent) return;
        next_ = now + std::chrono::milliseconds(100);
        const nb::gil_scoped_acquire gil;
        { const nb::gil_scoped_release let_other_threads_run; }
        waited += Clock::now() - now;
        check();
        if (PyErr_CheckSignals() != 0) throw nb::python_error();
    }

private:
    Clock::time_point next_;
};

class NativeEngine {
public:
    std::atomic<bool> cancelled{false};
    Breaks breaks;

    explicit NativeEngine(nb::handle parameters) : engine_(parameters_of(parameters)) {
        engine_.listing.interrupts().check = [this] { check_interrupts(); };
        if (nb::cast<bool>(parameters.attr("is_disposable"))) engine_.windows.interrupts.check = engine_.listing.interrupts().check;
    }

    // Buffers contacts and inserts them in batches, so that their table lookups can be prefetched.
    void add(NodeId u, NodeId v) {
        constexpr std::size_t BATCH = 512;
        check_is_idle();
        waiting_.add(u, v, engine_.now());
        if (waiting_.times.size() == BATCH) add_waiting();
    }

    Engine& idle() {
        check_is_idle();
        add_waiting();
        return engine_;
    }

    template <class Work>
    auto searching(Work work) {
        Engine& engine = idle();
        busy_ = true;
        const Finally done([&] { busy_ = false; });
        return work(engine);
    }

private:
    // Other threads and signal handlers run during a search, and must not find the engine half-way.
    void check_is_idle() const {
        if (busy_) throw std::runtime_error("the stream is in use by another thread or by a signal handler");
    }

    void add_waiting() {
        engine_.feed(waiting_.us.data(), waiting_.vs.data(), waiting_.times.data(), 0, waiting_.times.size());
        waiting_.us.clear();
        waiting_.vs.clear();
        waiting_.times.clear();
    }

    void check_interrupts() {
        const auto raise_if_cancelled = [&] {
            if (cancelled) PyErr_SetNone(PyExc_KeyboardInterrupt), throw nb::python_error();
        };
        breaks.take_if_due(raise_if_cancelled, cancelled);
    }

    Engine engine_;
    TimedPairs waiting_;
    bool busy_ = false;
};

std::size_t feed(NativeEngine& self, nb::handle us, nb::handle vs, nb::handle times, std::size_t position,
                 nb::handle ends, nb::handle weights) {
    const Column<NodeId> u(us), v(vs);
    const Column<Time> time(times), end(ends.is_none() ? times : ends), weight(weights.is_none() ? times : weights);
    require(u.size() == time.size() && v.size() == time.size() && end.size() == time.size() && weight.size() == time.size());
    const Weight* given_weights = weights.is_none() ? nullptr : weight.data();
    return self.searching([&](Engine& engine) {
        return self.breaks.unlocked([&] { return engine.feed(u.data(), v.data(), time.data(), position, time.size(), end.data(), given_weights); });
    });
}

nb::tuple snapshot(NativeEngine& self) {
    const Snapshot saved = self.idle().snapshot();
    const TimedPairs &contacts = saved.contacts, &runs = saved.runs;
    nb::list consumers;
    for (const auto& tables : saved.consumers) consumers.append(list_of(tables));
    return nb::make_tuple(bytes_of(contacts.us), bytes_of(contacts.vs), bytes_of(contacts.times), bytes_of(runs.us),
                          bytes_of(runs.vs), bytes_of(runs.times), saved.ended_at, saved.unannounced_since, consumers,
                          list_of(saved.spans));
}

void restore(NativeEngine& self, nb::handle given) {
    Snapshot saved;
    saved.contacts = timed_pairs(given.attr("contact_u"), given.attr("contact_v"), given.attr("contact_times"));
    saved.runs = timed_pairs(given.attr("run_u"), given.attr("run_v"), given.attr("run_since"));
    read(given, "ended_at", saved.ended_at);
    read(given, "unannounced_since", saved.unannounced_since);
    for (const nb::handle table : given.attr("spans")) saved.spans.push_back(Column<std::int64_t>(table).copy());
    for (const nb::handle tables : given.attr("consumers")) {
        auto& state = saved.consumers.emplace_back();
        for (const nb::handle table : tables) state.push_back(Column<std::int64_t>(table).copy());
    }
    self.searching([&](Engine& engine) { self.breaks.unlocked([&] { engine.restore(saved); }); });
}

void order_found(nb::handle found, nb::handle check) {
    const Column<Time> starts(found.attr("starts"), PyBUF_WRITABLE), ends(found.attr("ends"));
    const Column<std::uint32_t> sizes(found.attr("sizes"), PyBUF_WRITABLE);
    const Column<NodeId> members(found.attr("members"), PyBUF_WRITABLE);
    const bool is_tight = Column<Time>(found.attr("lasts")).size() > 0;
    const Column<Time> lasts(found.attr(is_tight ? "lasts" : "starts"), PyBUF_WRITABLE);
    require(starts.size() == sizes.size() && lasts.size() == sizes.size() && ends.size() == sizes.size() &&
            std::accumulate(sizes.data(), sizes.data() + sizes.size(), std::size_t{0}) == members.size());
    const nb::gil_scoped_release no_gil;
    Breaks breaks;
    put_in_order(starts.data(), ends.data(), sizes.data(), members.data(), is_tight ? lasts.data() : nullptr, sizes.size(), [&] {
        breaks.take_if_due([&] {
            if (!check.is_none()) check();
        });
    });
}

nb::tuple near_pairs(nb::handle given, nb::handle limits, std::size_t position) {
    const Column<std::int64_t> nodes(given.attr("nodes")), places(given.attr("places")), times(given.attr("times"));
    const Column<double> points(given.attr("points"));
    const std::size_t count = times.size();
    require(position < count && nodes.size() == count && places.size() == count &&
            (points.size() == 2 * count || points.size() == 3 * count));
    const Fixes fixes{nodes.data(), places.data(), times.data(), points.data(), count, points.size() / count};
    Nearness nearness{};
    read(limits, "within", nearness.within);
    read(limits, "radius", nearness.radius);
    read(limits, "cell", nearness.cell);
    read(limits, "most_neighbours", nearness.most_neighbours);
    read(limits, "most_pairs", nearness.most_pairs);
    const NearPairs found = Breaks().unlocked([&] { return FixGrid(fixes, nearness).pairs_from(position); });
    return nb::make_tuple(bytes_of(found.own), bytes_of(found.other), bytes_of(found.crowded), found.position);
}

}  // namespace

NB_MODULE(_native, module) {
    nb::set_leak_warnings(false);  // a daemon thread may rightly hold an engine at exit
    module.def("put_in_order", order_found, nb::arg("found"), nb::arg("check").none() = nb::none());
    module.def("near_pairs", near_pairs);
    nb::class_<NativeEngine>(module, "NativeEngine")
        .def(nb::init<nb::handle>())
        .def("add", &NativeEngine::add)
        .def("advance",
             [](NativeEngine& self, Time time, Time ceiling) {
                 return self.searching([&](Engine& engine) { return engine.advance(time, ceiling); });
             })
        .def("add_span",
             [](NativeEngine& self, NodeId u, NodeId v, Time end, Weight weight) { self.idle().add_span(u, v, end, weight); })
        .def("feed", feed, nb::arg("us"), nb::arg("vs"), nb::arg("times"), nb::arg("position"), nb::arg("ends").none(),
             nb::arg("weights").none())
        .def("end_spans", [](NativeEngine& self, Time time) { return self.idle().spans ? self.idle().spans->end_ups(time) : time; })
        .def("finish",
             [](NativeEngine& self, Time time) {
                 return self.searching([&](Engine& engine) { return engine.finish(time); });
             })
        .def("allow", [](NativeEngine& self, std::size_t count) { self.idle().listing.allow(count); })
        .def("stall", [](NativeEngine& self) { return self.idle().listing.stall; })
        .def("search",
             [](NativeEngine& self, bool is_closing, Time instant) {
                 self.searching([&](Engine& engine) {
                     const nb::gil_scoped_release no_gil;
                     engine.search(is_closing, instant);
                 });
             })
        .def("has_results", [](NativeEngine& self) { return self.idle().has_results(); })
        .def("take_cliques", [](NativeEngine& self) { return take(self.idle().listing.cliques.found); })
        .def("take_formed", [](NativeEngine& self) { return take(self.idle().listing.formed.found); })
        .def("take_overflows", [](NativeEngine& self) { return std::exchange(self.idle().listing.overflows, {}); })
        .def("take_changes",
             [](NativeEngine& self) {
                 nb::list tables = list_of(self.idle().changes);
                 for (Table& table : self.idle().changes) table.clear();
                 return tables;
             })
        .def("take_gatherings",
             [](NativeEngine& self) {
                 Engine& engine = self.idle();
                 return engine.has_gatherings() ? list_of(std::exchange(engine.gatherings->reported, {}).tables) : nb::list();
             })
        .def("open_gatherings", [](NativeEngine& self) { return list_of(self.idle().open_gatherings()); })
        .def("next_ripening", [](NativeEngine& self) { return self.idle().next_ripening(); })
        .def("runs", [](NativeEngine& self, Time ignoring) { return bytes_of(self.idle().runs(ignoring)); }, nb::arg("ignoring") = NEVER)
        .def("groups",
             [](NativeEngine& self, Time holding_at, Time youngest, Time now, std::size_t most) -> nb::object {
                 Found found;
                 const auto search = [&](Engine& engine) { return engine.groups(holding_at, youngest, now, most, found); };
                 return self.searching(search) ? nb::object(take(found)) : nb::none();
             })
        .def("tally",
             [](NativeEngine& self) {
                 const Engine& engine = self.idle();
                 const Results::Tally& found = engine.listing.cliques.tally;
                 return nb::make_tuple(engine.windows.used, engine.windows.repeats, engine.self_contacts,
                                       engine.spans ? engine.spans->stray_downs : 0, found.count, found.max_size, found.max_duration);
             })
        .def("window_size", [](NativeEngine& self) { return self.idle().window_size(); })
        .def("nodes", [](NativeEngine& self) { return bytes_of(self.idle().nodes()); })
        .def("snapshot", snapshot)
        .def("restore", restore)
        .def("take_wait", [](NativeEngine& self) { return std::chrono::duration<double>(std::exchange(self.breaks.waited, {})).count(); })
        .def("cancel", [](NativeEngine& self) { self.cancelled = true; });
}
