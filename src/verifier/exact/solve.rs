//! The rules that give the outputs of a network their exact values.

use std::ops::Range;

use malachite::{Integer, Natural, Rational};

use super::network::{Kind, Network, ONE, Row};
use super::ring::{Element, Ring, Symbol};
use crate::basics::limits;
use crate::verifier::format::{Identity, Mode, Solution};
use crate::verifier::number::{list, reserve};
use crate::verifier::rule::{Checked, Rule};

/// The outputs times a number that is not 0, and that number. Until the end, restart `k` is the unknown `k`.
pub fn outputs(
    network: &Network,
    evidence: &Identity,
    ring: &mut Ring,
) -> Checked<(Vec<Element>, Element)> {
    let (restarts, layers) = (network.nodes(Kind::Restart), network.timed_layers());
    let is_complete =
        evidence.untimed.len() == restarts.len() + 1 && evidence.timed.len() == layers.len();
    Rule::Format.require(is_complete, || "an identity has the wrong number of parts")?;
    // Only a node that another kind refers to needs its value written out.
    let mut is_needed = vec![false; network.0.len()];
    for node in
        network.0.iter().filter(|node| node.kind == Kind::Restart || node.kind > Kind::Unbounded)
    {
        node.flow
            .iter()
            .chain(&node.jump)
            .for_each(|(target, _)| is_needed[*target] |= network.0[*target].kind != node.kind);
    }
    let mut values = vec![Element::default(); network.0.len()];
    for (solution, source) in evidence.untimed.iter().zip([ONE].into_iter().chain(restarts.clone()))
    {
        let unit = if source == ONE {
            Element::constant(1)
        } else {
            Element::symbol(Symbol::Unknown(source - restarts.start))
        };
        let (numerators, denominator) = untimed(network, source, solution, ring)?;
        for (node, numerator) in numerators.iter().enumerate().filter(|(node, _)| is_needed[*node])
        {
            values[node].add_multiple(&(numerator / &denominator), &unit);
        }
    }
    for (nodes, modes) in layers.into_iter().zip(&evidence.timed) {
        let layer =
            timed(network, nodes.clone(), modes, (&values, &is_needed[nodes.clone()]), ring)?;
        values.splice(nodes, layer);
    }
    let outputs = network.nodes(Kind::Output(0)).start..network.0.len();
    let [restarts, outputs] = [restarts, outputs].map(|nodes| {
        let affine = |node: usize| {
            affine(&combination(&network.0[node].jump, &values), evidence.untimed.len() - 1)
        };
        nodes.map(affine).collect::<Vec<_>>()
    });
    cramer(&restarts, &outputs, ring)
}

fn combination<'a>(
    row: impl IntoIterator<Item = &'a (usize, Rational)>,
    values: &[Element],
) -> Element {
    let mut sum = Element::default();
    row.into_iter().for_each(|(node, weight)| sum.add_multiple(weight, &values[*node]));
    sum
}

/// **Untimed.** The values of the untimed nodes if `source` is worth 1, and the other restarts and [`ONE`] nothing.
///
/// The unbounded equations have one solution. On recurrent nodes, `Fg = 0` and `g = r + Fh` make `g` the average of `r`.
fn untimed(
    network: &Network,
    source: usize,
    solution: &Solution,
    ring: &Ring,
) -> Checked<(Vec<Rational>, Rational)> {
    let whole = |text: &str, count| {
        Checked::Ok(Vec::from_iter(list::<Integer>(text, count)?.into_iter().map(Rational::from)))
    };
    let denominator = whole(&solution.denominator, 1)?.remove(0);
    Rule::Untimed.require(denominator > 0, || "the denominator is not positive")?;
    let values = whole(&solution.values, network.nodes(Kind::Unbounded).end)?;
    let biases =
        [vec![values[ONE].clone()], whole(&solution.biases, network.nodes(Kind::Recurrent).len())?]
            .concat();
    let dot = |row: &[(usize, Rational)], vector: &[Rational]| {
        row.iter().map(|(node, a)| a * &vector[*node]).sum::<Rational>()
    };
    for (index, (node, value)) in network.0.iter().zip(&values).enumerate() {
        ring.admit([])?;
        let holds = match node.kind {
            Kind::Recurrent => {
                let generator =
                    &node.flow[node.flow.partition_point(|(target, _)| *target == ONE)..];
                dot(generator, &values) == 0 && dot(&node.flow, &biases) == *value
            }
            Kind::Average => dot(&node.jump, &values) == *value,
            Kind::Unbounded => dot(&node.flow, &values) == 0,
            _ if index == source => *value == denominator,
            _ => *value == 0,
        };
        Rule::Untimed.require(holds, || format!("the equation of node {index} does not hold"))?;
    }
    Ok((values, denominator))
}

/// **Annihilator.** The values of the needed nodes of a timed layer.
///
/// Let `B` be the flow, with one more coordinate that stays 1 and carries the inflow, and `w` the vector at the start.
/// Horner's rule gives `h_0 = w`, `h_(k+1) = B h_k + m_(d-1-k) w`. If `h_d = m(B) w` is 0, then `exp(B) w` is the sum
/// of `g^(d-1-k)(1) h_k`, where `g` is the fundamental solution of `m`.
fn timed(
    network: &Network,
    nodes: Range<usize>,
    modes: &[Mode],
    (values, is_needed): (&[Element], &[bool]),
    ring: &mut Ring,
) -> Checked<Vec<Element>> {
    let (m, derivatives) = fundamental(modes, ring)?;
    let (mut inner, mut inflow, mut start) = (Vec::new(), Vec::new(), Vec::new());
    for node in &network.0[nodes.clone()] {
        let (own, others): (Vec<_>, Vec<_>) =
            node.flow.iter().partition(|(target, _)| nodes.contains(target));
        inner.push(Row::from_iter(
            own.into_iter().map(|(target, weight)| (target - nodes.start, weight.clone())),
        ));
        inflow.push(combination(others, values));
        start.push(combination(&node.jump, values));
    }
    let (mut horner, mut results) = (start.clone(), vec![Element::default(); nodes.len()]);
    for (power, derivative) in derivatives.iter().enumerate().rev() {
        for node in (0..nodes.len()).filter(|node| is_needed[*node]) {
            ring.add_product(&mut results[node], derivative, &horner[node])?;
        }
        let step = |node: usize| {
            let mut next = combination(&inner[node], &horner);
            next.add_multiple(&m[power + 1], &inflow[node]);
            next.add_multiple(&m[power], &start[node]);
            ring.admit([&next]).map(|()| next)
        };
        horner = (0..nodes.len()).map(step).collect::<Checked<_>>()?;
        ring.admit(horner.iter().chain(&results))?;
    }
    let annihilates = m[0] == 0 && horner.iter().all(|entry| entry.0.is_empty());
    Rule::Annihilator.require(annihilates, || "the polynomial does not annihilate its phase")?;
    Ok(results)
}

/// **Modes.** The product `m` of the modes' polynomials, each once for each of its weights, and the first `deg m`
/// derivatives at the end of their sum `g`. It solves `m(d/dt) g = 0` by its shape, and must start with 0, ..., 0, 1.
fn fundamental(modes: &[Mode], ring: &mut Ring) -> Checked<(Vec<Rational>, Vec<Element>)> {
    let (mut m, mut parts) = (vec![Rational::from(1)], Vec::new());
    for mode in modes {
        let degree = mode.polynomial.split_ascii_whitespace().count();
        let order = degree.saturating_mul(mode.weights.len());
        let is_admitted =
            order > 0 && limits::EXACT_ORDER.admit((order + m.len() - 2) as u64).is_ok();
        Rule::Modes.require(is_admitted, || {
            format!("a mode is empty, or {}", limits::EXACT_ORDER.refusal())
        })?;
        let polynomial: Vec<Rational> = list(&mode.polynomial, degree)?;
        for _ in &mode.weights {
            reserve(m.len() + degree, (m.len() * mode.polynomial.len()) as u64)?;
            let mut product = [vec![Rational::default(); degree], m.clone()].concat();
            for (i, a) in m.iter().enumerate() {
                ring.admit([])?;
                polynomial.iter().enumerate().for_each(|(j, b)| product[i + j] += a * b);
            }
            m = product;
        }
        let weights = mode
            .weights
            .iter()
            .map(|weight| list(weight, degree))
            .collect::<Checked<Vec<Vec<Rational>>>>()?;
        parts.push((polynomial, weights));
    }
    let mut derivatives = Vec::new();
    for order in 1..m.len() {
        let start: Rational = parts.iter().filter_map(|(_, weights)| weights[0].last()).sum();
        Rule::Modes.require(start == u8::from(order + 1 == m.len()), || {
            format!("derivative {} starts wrong", order - 1)
        })?;
        let mut at_end = Element::default();
        for (polynomial, weights) in &mut parts {
            // At the time 1, all powers of it are one.
            let together = if ring.time.is_some() { 1 } else { weights.len() };
            for (power, weights) in weights.chunks(together).enumerate() {
                let total = Vec::from_iter(
                    (0..polynomial.len()).map(|i| weights.iter().map(|own| &own[i]).sum()),
                );
                let sum = ring.root_sum(polynomial, &total);
                ring.add_product(&mut at_end, &Element::power(Symbol::Time, power), &sum)?;
            }
            differentiate(polynomial, weights);
        }
        derivatives.push(at_end);
        ring.admit(&derivatives)?;
    }
    Ok((m, derivatives))
}

/// Replaces each `c_p` by `x c_p + (p + 1) c_(p+1)`, modulo the polynomial.
fn differentiate(polynomial: &[Rational], weights: &mut [Vec<Rational>]) {
    for power in 0..weights.len() {
        let (top, higher) = (
            weights[power].pop().unwrap_or_default(),
            weights.get(power + 1).cloned().unwrap_or_default(),
        );
        let weight = &mut weights[power];
        weight.insert(0, Rational::default());
        weight.iter_mut().zip(polynomial).for_each(|(c, a)| *c -= &top * a);
        weight
            .iter_mut()
            .zip(higher)
            .for_each(|(c, next)| *c += next * Rational::from(Natural::from(power + 1)));
    }
}

/// The coefficients of the unknowns in an element that is affine in them, and last its constant part.
fn affine(element: &Element, unknowns: usize) -> Vec<Element> {
    let mut parts = vec![Element::default(); unknowns + 1];
    for (monomial, coefficient) in &element.0 {
        let mut rest = monomial.clone();
        let part = if let Some(&Symbol::Unknown(unknown)) = rest.symbols.first() {
            unknown
        } else {
            unknowns
        };
        rest.symbols.drain(..usize::from(part < unknowns));
        parts[part].add_term(rest, coefficient.clone());
    }
    parts
}

/// Solves `x = Gx + c` with no division, and gives the outputs times `det(I - G)`, and that determinant.
///
/// Faddeev and LeVerrier's recurrence `M_1 = I`, `p_k = -tr(G M_k) / k`, `M_(k+1) = G M_k + p_k I` makes the
/// determinant `1 + sum of p_k`, and the adjugate the sum of `M_k`. It is not 0, as the restarts are transient.
fn cramer(
    restarts: &[Vec<Element>],
    outputs: &[Vec<Element>],
    ring: &Ring,
) -> Checked<(Vec<Element>, Element)> {
    let (size, one) = (restarts.len(), Rational::from(1));
    let dot = |row: &Vec<Element>, column: &[Element]| {
        let mut sum = Element::default();
        row.iter().zip(column).try_for_each(|(a, b)| ring.add_product(&mut sum, a, b)).map(|()| sum)
    };
    let (mut columns, mut p) = (vec![vec![Element::default(); size]; size], Element::constant(1));
    let (mut solution, mut determinant) = (vec![Element::default(); size], p.clone());
    for step in 1..=size {
        let mut trace = Element::default();
        for (j, column) in columns.iter_mut().enumerate() {
            column[j].add_multiple(&one, &p);
            solution
                .iter_mut()
                .zip(&*column)
                .try_for_each(|(x, entry)| ring.add_product(x, entry, &restarts[j][size]))?;
            *column = restarts.iter().map(|row| dot(row, column)).collect::<Checked<_>>()?;
            trace.add_multiple(&one, &column[j]);
        }
        ring.admit(columns.iter().flatten())?;
        p = trace.scaled(&-Rational::from_unsigneds(1, step));
        determinant.add_multiple(&one, &p);
    }
    solution.push(determinant.clone());
    Ok((outputs.iter().map(|row| dot(row, &solution)).collect::<Checked<_>>()?, determinant))
}
