//! The rules that give the outputs of a network their exact values.
//!
//! The kinds of nodes are evaluated in their order. Only a restart refers to a later kind, so
//! restart `k` is the unknown `k` until the end, where one small system gives them all.

use std::ops::Range;

use malachite::{Integer, Rational};

use super::modes::{Fundamental, fundamental};
use super::network::{Kind, Network, ONE, Row};
use super::ring::{Element, Ring, Symbol};
use crate::verifier::format::{Identity, Mode, Solution};
use crate::verifier::number::list;
use crate::verifier::rule::{Checked, Rule};

/// The values of the outputs, over one denominator that is not 0.
pub struct Outputs {
    pub numerators: Vec<Element>,
    pub denominator: Element,
}

/// The values of the nodes so far.
struct Evaluation<'a> {
    network: &'a Network,
    /// Only a node that another kind refers to has its value written out.
    is_needed: Vec<bool>,
    values: Vec<Element>,
}

pub fn outputs(network: &Network, evidence: &Identity, ring: &mut Ring) -> Checked<Outputs> {
    let restarts = network.nodes(Kind::Restart);
    let layers = network.timed_layers();
    let is_complete =
        evidence.untimed.len() == restarts.len() + 1 && evidence.timed.len() == layers.len();
    Rule::Format.require(is_complete, || "an identity has the wrong number of parts")?;

    let mut evaluation = Evaluation::new(network);
    evaluation.add_untimed(ONE, &Element::constant(1), &evidence.untimed[0], ring)?;
    for (number, solution) in evidence.untimed[1..].iter().enumerate() {
        let worth = Element::symbol(Symbol::Unknown(number));
        evaluation.add_untimed(restarts.start + number, &worth, solution, ring)?;
    }
    for (nodes, modes) in layers.into_iter().zip(&evidence.timed) {
        evaluation.add_timed(nodes, modes, ring)?;
    }

    let jumps = |nodes: Range<usize>| -> Vec<Affine> {
        let values = nodes.map(|node| combination(&network.0[node].jump, &evaluation.values));
        values.map(|value| Affine::of(&value, restarts.len())).collect()
    };
    let outputs = network.nodes(Kind::Output(0)).start..network.0.len();
    cramer(&jumps(restarts.clone()), &jumps(outputs), ring)
}

fn combination(row: &[(usize, Rational)], values: &[Element]) -> Element {
    let mut sum = Element::default();
    for (node, weight) in row {
        sum.add_multiple(weight, &values[*node]);
    }
    sum
}

fn dot(row: &[(usize, Rational)], vector: &[Rational]) -> Rational {
    row.iter().map(|(node, weight)| weight * &vector[*node]).sum()
}

fn integers(text: &str, count: usize) -> Checked<Vec<Rational>> {
    Ok(list::<Integer>(text, count)?.into_iter().map(Rational::from).collect())
}

impl Evaluation<'_> {
    fn new(network: &Network) -> Evaluation<'_> {
        let mut is_needed = vec![false; network.0.len()];
        for node in &network.0 {
            if node.kind == Kind::Restart || node.kind > Kind::Unbounded {
                for target in node.targets() {
                    is_needed[target] |= network.0[target].kind != node.kind;
                }
            }
        }
        Evaluation { network, is_needed, values: vec![Element::default(); network.0.len()] }
    }

    /// **Untimed.** Adds what the untimed nodes owe to `source`, which is [`ONE`] or a restart and
    /// has this `worth`. The solution gives their values if it is worth 1 and the others nothing.
    ///
    /// The unbounded equations have one solution. In a BSCC, `Fg = 0` and `g = r + Fh` make `g` the
    /// long-run average of `r`.
    fn add_untimed(
        &mut self,
        source: usize,
        worth: &Element,
        solution: &Solution,
        ring: &Ring,
    ) -> Checked<()> {
        let network = self.network;
        let denominator = integers(&solution.denominator, 1)?.remove(0);
        Rule::Untimed.require(denominator > 0, || "the denominator is not positive")?;
        let values = integers(&solution.values, network.nodes(Kind::Unbounded).end)?;
        // With the value of ONE before the biases, a row of the flow gives `r + Fh`.
        let mut biases = vec![values[ONE].clone()];
        biases.extend(integers(&solution.biases, network.nodes(Kind::Bscc).len())?);

        for (index, (node, value)) in network.0.iter().zip(&values).enumerate() {
            ring.budget.check()?;
            let holds = match node.kind {
                Kind::Bscc => {
                    let earnings = node.flow.partition_point(|(target, _)| *target == ONE);
                    dot(&node.flow[earnings..], &values) == 0 && dot(&node.flow, &biases) == *value
                }
                Kind::Average => dot(&node.jump, &values) == *value,
                Kind::Unbounded => dot(&node.flow, &values) == 0,
                _ if index == source => *value == denominator,
                _ => *value == 0,
            };
            Rule::Untimed
                .require(holds, || format!("the equation of node {index} does not hold"))?;
            if self.is_needed[index] {
                self.values[index].add_multiple(&(value / &denominator), worth);
            }
        }
        Ok(())
    }

    /// **Annihilator.** Finds the values of a timed layer.
    ///
    /// Let `B` be the flow, with one more coordinate that stays 1 and carries the inflow, and `w`
    /// the vector at the start. Horner's rule gives `h_0 = w`, `h_(k+1) = B h_k + m_(d-1-k) w`. If
    /// `h_d = m(B) w` is 0, then `exp(B) w` is the sum of `g^(d-1-k)(1) h_k`, where `g` is the
    /// fundamental solution of `m`.
    fn add_timed(&mut self, nodes: Range<usize>, modes: &[Mode], ring: &mut Ring) -> Checked<()> {
        let Fundamental { polynomial: m, derivatives } = fundamental(modes, ring)?;
        let layer: Vec<LayerNode> = nodes.clone().map(|node| self.in_layer(node, &nodes)).collect();
        let mut horner: Vec<Element> = layer.iter().map(|node| node.start.clone()).collect();
        for (power, derivative) in derivatives.iter().enumerate().rev() {
            for (node, entry) in nodes.clone().zip(&horner) {
                if self.is_needed[node] {
                    ring.add_product(&mut self.values[node], derivative, entry)?;
                }
            }
            let mut next = Vec::with_capacity(layer.len());
            for node in &layer {
                let mut entry = combination(&node.flow, &horner);
                // The further coordinate of `h_k` is `m_(d-k)`.
                entry.add_multiple(&m[power + 1], &node.inflow);
                entry.add_multiple(&m[power], &node.start);
                ring.admit([&entry])?;
                next.push(entry);
            }
            horner = next;
            ring.admit(horner.iter().chain(&self.values[nodes.clone()]))?;
        }
        let annihilates = m[0] == 0 && horner.iter().all(Element::is_zero);
        Rule::Annihilator.require(annihilates, || "the polynomial does not annihilate its phase")
    }

    fn in_layer(&self, node: usize, layer: &Range<usize>) -> LayerNode {
        let node = &self.network.0[node];
        let mut flow = Row::new();
        let mut inflow = Element::default();
        for (target, weight) in &node.flow {
            if layer.contains(target) {
                flow.push((target - layer.start, weight.clone()));
            } else {
                inflow.add_multiple(weight, &self.values[*target]);
            }
        }
        LayerNode { flow, inflow, start: combination(&node.jump, &self.values) }
    }
}

/// The equation `y' = flow * y + inflow`, `y(0) = start` of one node of a timed layer.
struct LayerNode {
    /// Within the layer, whose nodes are numbered from 0.
    flow: Row,
    inflow: Element,
    start: Element,
}

/// A value as a function of those of the restarts.
struct Affine {
    slopes: Vec<Element>,
    constant: Element,
}

impl Affine {
    /// No monomial of the element has more than one unknown.
    fn of(element: &Element, unknowns: usize) -> Affine {
        let mut affine =
            Affine { slopes: vec![Element::default(); unknowns], constant: Element::default() };
        for (monomial, coefficient) in &element.0 {
            let mut rest = monomial.clone();
            if let Some(&Symbol::Unknown(unknown)) = monomial.symbols.first() {
                rest.symbols.remove(0);
                affine.slopes[unknown].add_term(rest, coefficient.clone());
            } else {
                affine.constant.add_term(rest, coefficient.clone());
            }
        }
        affine
    }

    /// The value at a point, without the constant.
    fn linear_part(&self, point: &[Element], ring: &Ring) -> Checked<Element> {
        let mut sum = Element::default();
        for (slope, coordinate) in self.slopes.iter().zip(point) {
            ring.add_product(&mut sum, slope, coordinate)?;
        }
        Ok(sum)
    }
}

/// Solves the restarts' `x = Gx + c` with no division, and gives the outputs over `det(I - G)`.
/// That is not 0, as the restarts are transient.
///
/// Faddeev and LeVerrier's recurrence `M_1 = I`, `p_k = -tr(G M_k) / k`, `M_(k+1) = G M_k + p_k I`
/// makes the determinant `1 + sum of p_k`, and the adjugate the sum of `M_k`.
fn cramer(restarts: &[Affine], outputs: &[Affine], ring: &Ring) -> Checked<Outputs> {
    let size = restarts.len();
    // Before step k, these are the columns of `G M_(k-1)`, and `p_(k-1)`.
    let mut columns = vec![vec![Element::default(); size]; size];
    let mut p = Element::constant(1);
    let mut determinant = Element::constant(1);
    // The adjugate times `c`.
    let mut solution = vec![Element::default(); size];
    for k in 1..=size {
        let mut trace = Element::default();
        for (j, column) in columns.iter_mut().enumerate() {
            column[j].add(&p);
            for (x, entry) in solution.iter_mut().zip(&*column) {
                ring.add_product(x, entry, &restarts[j].constant)?;
            }
            let image = restarts.iter().map(|restart| restart.linear_part(column, ring));
            *column = image.collect::<Checked<_>>()?;
            trace.add(&column[j]);
        }
        ring.admit(columns.iter().flatten())?;
        p = trace.scaled(&-Rational::from_unsigneds(1, k));
        determinant.add(&p);
    }
    let mut numerators = Vec::new();
    for output in outputs {
        let mut numerator = output.linear_part(&solution, ring)?;
        ring.add_product(&mut numerator, &output.constant, &determinant)?;
        numerators.push(numerator);
    }
    Ok(Outputs { numerators, denominator: determinant })
}
