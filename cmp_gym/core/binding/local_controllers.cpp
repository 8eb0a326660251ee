// TimingSheets, and the LocalControllers that run them on the SUMO engine.

#include "signals/local_controllers.hpp"

#include "binding/binding.hpp"

namespace cmp_gym {
namespace {

constexpr Limits kMillis{0, 1e8};
constexpr Limits kPhaseBits{0, 4294967295.0};
constexpr Limits kNumber{0, 1e8};

void read_phases(const Input& input, TimingSheets& own) {
  Rows(input, own.phases)
      .read("sheet", &SheetPhase::sheet, below(own.sheets.size()))
      .read("number", &SheetPhase::number, kNumber)
      .read("barrier", &SheetPhase::barrier, below(kMostPhases))
      .read("ring", &SheetPhase::ring, below(kMostRings))
      .read("min_green", &SheetPhase::min_green, kMillis)
      .read("passage", &SheetPhase::passage, kMillis)
      .read("max_green", &SheetPhase::max_green, kMillis)
      .read("time_before_reduction", &SheetPhase::time_before_reduction, kMillis)
      .read("time_to_reduce", &SheetPhase::time_to_reduce, kMillis)
      .read("min_gap", &SheetPhase::min_gap, kMillis)
      .read("yellow", &SheetPhase::yellow, kMillis)
      .read("red_clearance", &SheetPhase::red_clearance, kMillis)
      .read("walk", &SheetPhase::walk, kMillis)
      .read("pedestrian_clearance", &SheetPhase::pedestrian_clearance, kMillis)
      .read("force_off", &SheetPhase::force_off, kMillis)
      .read("recall", &SheetPhase::recall, {0, static_cast<int>(Recall::kMaximum)})
      .read("pedestrian_recall", &SheetPhase::pedestrian_recall, kFlag)
      .read("rest_in_walk", &SheetPhase::rest_in_walk, kFlag)
      .read("locking_memory", &SheetPhase::locking_memory, kFlag)
      .read("dual_entry", &SheetPhase::dual_entry, kFlag)
      .read("simultaneous_gap_out", &SheetPhase::simultaneous_gap_out, kFlag)
      .read("coordinated", &SheetPhase::coordinated, kFlag)
      .read("inhibit_max", &SheetPhase::inhibit_max, kFlag)
      .read("pedestrian_calls", &SheetPhase::pedestrian_calls, {0, 1e5});
}

TimingSheets read_sheets(nb::handle tables) {
  TimingSheets own;
  const Input input(tables, &own.fingerprint);
  own.step = input.one<Millis>("step", {1, kMillis.high});
  Rows(input.table("sheets"), own.sheets)
      .read("signal", &TimingSheet::signal, kNumber)
      .read("cycle", &TimingSheet::cycle, kMillis)
      .read("offset", &TimingSheet::offset, kMillis)
      .read("flexible_yield", &TimingSheet::flexible_yield, kFlag);
  read_phases(input.table("phases"), own);
  Rows(input.table("heads"), own.heads)
      .read("sheet", &SheetHead::sheet, below(own.sheets.size()))
      .read("protected_in", &SheetHead::protected_in, kPhaseBits)
      .read("permitted_in", &SheetHead::permitted_in, kPhaseBits)
      .read("otherwise", &SheetHead::otherwise, kLetter);
  Rows(input.table("detectors"), own.detectors)
      .read("sheet", &Detector::sheet, below(own.sheets.size()))
      .read("calls", &Detector::calls, kPhaseBits)
      .read("extends", &Detector::extends, kPhaseBits)
      .read("delay", &Detector::delay, kMillis)
      .read("extension", &Detector::extension, kMillis);
  own.complete();
  return own;
}

// It keeps the sheets alive.
struct Controllers {
  Controllers(std::shared_ptr<const TimingSheets> shared, std::uint64_t seed, bool keeps_events)
      : sheets(std::move(shared)), local(*sheets, seed, keeps_events) {}

  std::shared_ptr<const TimingSheets> sheets;
  LocalControllers local;
};
using SharedControllers = Exclusive<Controllers>;

std::vector<std::pair<int, std::string>> update(SharedControllers& shared, const std::vector<double>& vacant_for) {
  const auto own = shared.use();
  Input::require_size(vacant_for.size(), own->sheets->detectors.size(), "the detectors");
  std::vector<std::pair<int, std::string>> changed;
  for (const int number : own->local.update(checked_list<float>(vacant_for, {0, 1e12}, "a detector's time"))) {
    const TimingSheet& sheet = own->sheets->sheets[number];
    std::string& state = changed.emplace_back(sheet.signal, "").second;
    for (int head = sheet.heads.first; head < sheet.heads.end; ++head) state += own->local.letter(head);
  }
  return changed;
}

}  // namespace

nb::dict events_table(const std::vector<Event>& events) {
  return Columns(events)
      .add("time", [](const Event& event) { return static_cast<double>(event.time) / 1000; })
      .add("signal", &Event::signal)
      .add("code", [](const Event& event) { return static_cast<int>(event.code); })
      .add("phase", &Event::phase)
      .table;
}

void bind_local_controllers(const nb::module_& module) {
  nb::class_<TimingSheets>(module, "TimingSheets").def(nb::new_(&read_sheets));
  nb::class_<SharedControllers>(module, "LocalControllers")
      .def(nb::new_([](std::shared_ptr<const TimingSheets> sheets, double seed, bool keeps_events) {
        return new SharedControllers(std::move(sheets), checked<std::uint64_t>(seed, {0, 1e15}, "a seed"),
                                     keeps_events);
      }))
      .def("update", &update)
      .def("events", [](SharedControllers& shared) { return events_table(shared.use()->local.events()); });
}

}  // namespace cmp_gym
