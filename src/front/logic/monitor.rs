//! The deterministic monitor of a path formula. It reads states, actions and one clock; see
//! proofs/product.md.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use hashbrown::HashMap;

use super::automaton::Automaton;
use super::path::{Atom, Path, Shape, Window};
use crate::basics::error::Result;
use crate::basics::number::Real;

/// States grouped by which arguments they satisfy. Each group is a *letter* for the monitor.
pub struct Letters<'a> {
    truth: &'a [Vec<bool>],
    of_state: Vec<u32>,
    examples: Vec<u32>,
}

impl<'a> Letters<'a> {
    /// `truth` has, for each argument, its truth in each of `size` states.
    pub fn new(truth: &'a [Vec<bool>], size: usize) -> Letters<'a> {
        let mut of_state = vec![0u32; size];
        let mut examples = vec![0];
        for argument in truth {
            let mut refined = vec![[u32::MAX; 2]; examples.len()];
            examples.clear();
            for ((letter, holds), state) in of_state.iter_mut().zip(argument).zip(0..) {
                let slot = &mut refined[*letter as usize][usize::from(*holds)];
                if *slot == u32::MAX {
                    *slot = examples.len() as u32;
                    examples.push(state);
                }
                *letter = *slot;
            }
        }
        Letters { truth, of_state, examples }
    }

    pub fn all(&self) -> std::ops::Range<u32> {
        0..self.examples.len() as u32
    }

    #[inline]
    pub fn of(&self, state: u32) -> u32 {
        self.of_state[state as usize]
    }

    pub fn example(&self, letter: u32) -> u32 {
        self.examples[letter as usize]
    }

    pub fn holds(&self, letter: u32, argument: usize) -> bool {
        self.truth[argument][self.example(letter) as usize]
    }
}

/// The instants at which something changes, in order, starting with 0.
///
/// Time is counted in positions: `2i` is instant `i`, and `2i + 1` is the open stretch after it,
/// which is phase `i`.
pub struct Clock {
    pub instants: Vec<Real>,
    indices: HashMap<Real, usize>,
}

/// The positions from `first` to `last`.
#[derive(Clone, Copy, PartialEq)]
pub struct Stretch {
    first: usize,
    last: usize,
}

/// The position of a monitor that no longer depends on the clock.
const FOR_EVER: usize = usize::MAX;

impl Stretch {
    fn holds(self, position: usize) -> bool {
        (self.first..=self.last).contains(&position)
    }

    pub fn meets(self, other: Stretch) -> bool {
        self.first.max(other.first) <= self.last.min(other.last)
    }

    /// The first position from which `holds` never changes.
    fn steady_from(self) -> usize {
        if self.last == FOR_EVER { self.first } else { self.last + 1 }
    }
}

impl Clock {
    pub fn new(path: &Path) -> Result<Clock> {
        let windows = path.atoms.iter().flat_map(|atom| match atom {
            Atom::Until { windows, .. } => windows.iter().collect(),
            Atom::Next { window, .. } => vec![window],
            Atom::Automaton(automaton) => automaton
                .locations
                .iter()
                .flat_map(|location| &location.edges)
                .map(|edge| &edge.guard)
                .collect(),
        });
        let mut instants = vec![Real::ZERO];
        for end in windows.flat_map(|window| window.high.iter().chain([&window.low])) {
            let mut fault = None;
            let place = instants.binary_search_by(|other| {
                other.compare(end).unwrap_or_else(|error| {
                    fault = Some(error);
                    Ordering::Equal
                })
            });
            match (fault, place) {
                (Some(fault), _) => return Err(path.span.error(fault)),
                (None, Err(place)) => instants.insert(place, end.clone()),
                (None, Ok(_)) => {}
            }
        }
        Ok(Clock { indices: instants.iter().cloned().zip(0..).collect(), instants })
    }

    /// The positions of a window of the path.
    pub fn stretch(&self, window: &Window) -> Stretch {
        let last = window
            .high
            .as_ref()
            .map_or(FOR_EVER, |high| 2 * self.indices[high] - usize::from(window.high_open));
        Stretch { first: 2 * self.indices[&window.low] + usize::from(window.low_open), last }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Progress {
    Decided(bool),
    /// `place` is the first live stage of an until, or a location. Without `timed`, the clock no
    /// longer matters.
    Running {
        place: usize,
        timed: bool,
    },
}

/// What the monitor reads.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Event {
    /// Time 0.
    Start,
    /// A transition during `phase`. The loop that a deadlock is given has no action.
    Jump { phase: usize, action: Option<u32> },
    /// The instant at which `phase` ends.
    Boundary { phase: usize },
}

impl Event {
    /// The phase that the run is in after the event, unless the clock is reset.
    pub fn next_phase(self) -> usize {
        match self {
            Event::Start => 0,
            Event::Jump { phase, .. } => phase,
            Event::Boundary { phase } => phase + 1,
        }
    }
}

pub enum Outcome {
    Decided(bool),
    Running { progress: Vec<Progress>, reset: bool },
}

/// Where an event takes one atom.
enum Step {
    /// `place` is as in [`Progress::Running`].
    Running {
        place: usize,
        reset: bool,
    },
    Decided(bool),
}

/// An atom after an event.
struct Advanced {
    progress: Progress,
    /// Whether it reset its clock.
    reset: bool,
}

pub struct Monitor<'a> {
    path: &'a Path,
    shape: &'a Shape,
    letters: &'a Letters<'a>,
    clock: &'a Clock,
    /// For each atom and place, the position from which the clock cannot matter until the atom
    /// resets it.
    steady: Vec<Vec<usize>>,
}

impl Progress {
    fn verdict(self) -> Option<bool> {
        if let Progress::Decided(verdict) = self { Some(verdict) } else { None }
    }
}

impl<'a> Monitor<'a> {
    pub fn new(
        path: &'a Path,
        shape: &'a Shape,
        letters: &'a Letters<'a>,
        clock: &'a Clock,
    ) -> Monitor<'a> {
        let steady = |atom: &Atom| match atom {
            Atom::Next { window, .. } => vec![clock.stretch(window).steady_from()],
            Atom::Until { windows, .. } => {
                let from = |stage: usize| {
                    windows[stage..]
                        .iter()
                        .map(|window| clock.stretch(window).steady_from())
                        .max()
                        .unwrap_or(0)
                };
                (0..windows.len()).map(from).collect()
            }
            Atom::Automaton(automaton) => steady_locations(automaton, clock),
        };
        Monitor { path, shape, letters, clock, steady: path.atoms.iter().map(steady).collect() }
    }

    /// The progress before [`Event::Start`].
    pub fn initial(&self) -> Vec<Progress> {
        vec![Progress::Running { place: 0, timed: true }; self.path.atoms.len()]
    }

    /// The verdict on a path on which no more atoms are ever decided: those still running then
    /// fail.
    pub fn limit(&self, progress: &[Progress]) -> bool {
        self.shape.verdict(&|atom| Some(progress[atom] == Progress::Decided(true))) == Some(true)
    }

    /// Reads `event`, after which the state has `letter`.
    pub fn step(&self, before: &[Progress], event: Event, letter: u32) -> Result<Outcome> {
        let advance = |(atom, progress): (usize, &Progress)| match *progress {
            Progress::Running { place, timed } => self.advance(atom, place, timed, event, letter),
            progress => Advanced { progress, reset: false },
        };
        let after: Vec<Advanced> = before.iter().enumerate().map(advance).collect();
        let verdicts = |atom: usize| after[atom].progress.verdict();
        if let Some(verdict) = self.shape.verdict(&verdicts) {
            return Ok(Outcome::Decided(verdict));
        }
        // An atom that can no longer affect the verdict is dropped, and so cannot ask for a clock.
        let mut progress: Vec<Progress> =
            (0..after.len()).map(|atom| Progress::Decided(verdicts(atom) == Some(true))).collect();
        let mut resets = false;
        let mut keeps = false;
        self.shape.visit_open(&verdicts, None, &mut |atom, _| {
            progress[atom] = after[atom].progress;
            if let Advanced { progress: Progress::Running { timed: true, .. }, reset } = after[atom]
            {
                resets |= reset;
                keeps |= !reset;
            }
        });
        if resets && keeps && !matches!(event, Event::Start) {
            let error = self.path.span.error(
                "this needs two clocks: an automaton resets its clock while another part still \
                 depends on the time",
            );
            return Err(error.hint(
                "parts can be combined only if they reset together, or if the others have no time \
                 bound left",
            ));
        }
        Ok(Outcome::Running { progress, reset: resets })
    }

    /// The atom's progress in the stretch after the event.
    fn advance(
        &self,
        atom: usize,
        place: usize,
        timed: bool,
        event: Event,
        letter: u32,
    ) -> Advanced {
        // The position at which the event happens, and that of the stretch after it.
        let Stretch { first, last } = match event {
            _ if !timed => Stretch { first: FOR_EVER, last: FOR_EVER },
            Event::Start => Stretch { first: 0, last: 1 },
            Event::Jump { phase, .. } => Stretch { first: 2 * phase + 1, last: 2 * phase + 1 },
            Event::Boundary { phase } => Stretch { first: 2 * phase + 2, last: 2 * phase + 3 },
        };
        let holds = |argument: usize| self.letters.holds(letter, argument);
        let step = match &self.path.atoms[atom] {
            Atom::Next { argument, window } => {
                let window = self.clock.stretch(window);
                match event {
                    Event::Jump { .. } => Step::Decided(window.holds(last) && holds(*argument)),
                    _ if window.last < last => Step::Decided(false),
                    _ => Step::Running { place: 0, reset: false },
                }
            }
            Atom::Until { stages, windows } => {
                // Only the least live stage is kept. Reading the stretch before a boundary once
                // more brings back the others.
                let rereads = timed && matches!(event, Event::Boundary { .. });
                let stages = Vec::from_iter(stages.iter().map(|stage| holds(*stage)));
                let windows = Vec::from_iter(windows.iter().map(|own| self.clock.stretch(own)));
                until(&stages, &windows, place, first - usize::from(rereads)..=last)
            }
            Atom::Automaton(automaton) => self.run(automaton, place, event, first, &holds),
        };
        match step {
            Step::Decided(verdict) => {
                Advanced { progress: Progress::Decided(verdict), reset: false }
            }
            Step::Running { place, reset } => {
                let position = if reset { 1 } else { last };
                let timed = position < self.steady[atom][place];
                Advanced { progress: Progress::Running { place, timed }, reset }
            }
        }
    }

    /// Takes an automaton through the event, and through every boundary edge that follows at once.
    fn run(
        &self,
        automaton: &Automaton,
        from: usize,
        event: Event,
        mut position: usize,
        holds: &impl Fn(usize) -> bool,
    ) -> Step {
        let locations = &automaton.locations;
        let fits = |location: usize| holds(locations[location].argument);
        // With no action, this finds a boundary edge.
        let enabled = |location: usize, position: usize, action: Option<u32>| {
            locations[location].edges.iter().find(|edge| {
                let reads = match (&edge.actions, action) {
                    (Some(reads), Some(action)) => reads[action as usize],
                    (reads, action) => reads.is_none() && action.is_none(),
                };
                reads && self.clock.stretch(&edge.guard).holds(position) && fits(edge.target)
            })
        };
        let mut location = from;
        if event == Event::Start {
            match (0..locations.len()).find(|index| locations[*index].initial && fits(*index)) {
                Some(initial) => location = initial,
                None => return Step::Decided(false),
            }
        }
        let action = if let Event::Jump { action, .. } = event { action } else { None };
        let mut edge = enabled(location, position, action);
        if action.is_some() && edge.is_none() {
            return Step::Decided(false);
        }
        let mut reset = false;
        // This ends because boundary edges form no loop.
        while let Some(taken) = edge {
            location = taken.target;
            if taken.reset {
                position = 0;
                reset = true;
            }
            edge = enabled(location, position, None);
        }
        match locations[location].verdict {
            Some(verdict) => Step::Decided(verdict),
            None => Step::Running { place: location, reset },
        }
    }
}

/// The first live stage of a multiple until after `positions` in one state, or the verdict.
///
/// A stage is live if the times before it can be chosen so that it has held since the last of them.
/// At each position, a live stage whose window is open makes the next one live, even if it then
/// fails to hold.
fn until(
    holds: &[bool],
    windows: &[Stretch],
    first: usize,
    positions: RangeInclusive<usize>,
) -> Step {
    let goal = windows.len();
    let mut live = vec![false; goal + 1];
    live[first] = true;
    for position in positions {
        for (stage, window) in windows.iter().enumerate() {
            live[stage + 1] |= live[stage] && window.holds(position);
        }
        if live[goal] && holds[goal] {
            return Step::Decided(true);
        }
        // No stage up to one whose window has passed can lead to the goal.
        let passed = windows.iter().rposition(|window| window.last < position);
        for (stage, live) in live.iter_mut().enumerate() {
            *live &= holds[stage] && stage < goal && Some(stage) > passed;
        }
    }
    match live.iter().position(|live| *live) {
        Some(place) => Step::Running { place, reset: false },
        None => Step::Decided(false),
    }
}

/// For each location, a position from which no guard changes its truth, among the edges that can be
/// taken before the next reset. This is a least fixed point.
fn steady_locations(automaton: &Automaton, clock: &Clock) -> Vec<usize> {
    let mut steady = vec![0; automaton.locations.len()];
    let mut has_grown = true;
    while has_grown {
        has_grown = false;
        for (index, location) in automaton.locations.iter().enumerate() {
            for edge in &location.edges {
                let later = if edge.reset { 0 } else { steady[edge.target] };
                let position = clock.stretch(&edge.guard).steady_from().max(later);
                has_grown |= position > steady[index];
                steady[index] = steady[index].max(position);
            }
        }
    }
    steady
}
