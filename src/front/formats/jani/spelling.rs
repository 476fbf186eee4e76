//! A translated expression in the syntax of properties. It is shown beside the answer in place of
//! the JSON, and a certificate names its property by it, so a spelling must never change.

use crate::front::syntax::ast::*;

pub fn spell(expr: &Expr) -> String {
    match &expr.kind {
        Kind::Literal(value, Type::Bool) => (!value.is_zero()).to_string(),
        Kind::Literal(value, _) => value.to_string(),
        Kind::Name(name) => name.clone(),
        Kind::Quoted(name) => format!("\"{name}\""),
        Kind::Apply(operator, operands) => application(*operator, operands),
        Kind::Measure(own) => measure(own),
        Kind::Quantifier { universal, path } => {
            format!("{} [ {} ]", if *universal { "A" } else { "E" }, spell(path))
        }
        Kind::Filter { kind, operand, states } => {
            let states = states.as_ref().map_or("true".into(), |states| spell(states));
            format!("filter({}, {}, {states})", kind.text, spell(operand))
        }
        Kind::Temporal(operators, operands) => match &operands[..] {
            [left, right] => {
                format!("{} {} {}", operand(left), temporal(&operators[0]), operand(right))
            }
            _ => format!("{} {}", temporal(&operators[0]), operand(&operands[0])),
        },
        _ => expr.span.text().into(),
    }
}

/// In parentheses unless it is in one piece.
fn operand(expr: &Expr) -> String {
    match &expr.kind {
        Kind::Literal(value, _) if value.integer().is_none_or(|value| value < 0) => {
            format!("({value})")
        }
        Kind::Apply(..) | Kind::Temporal(..) => format!("({})", spell(expr)),
        _ => spell(expr),
    }
}

fn application(operator: Operator, operands: &[Expr]) -> String {
    use Operator::*;
    let joined = |symbol: &str| operands.iter().map(operand).collect::<Vec<_>>().join(symbol);
    match operator {
        Not => format!("!{}", joined("")),
        Negate => format!("-{}", joined("")),
        Reciprocal => format!("1/{}", joined("")),
        And => joined(" & "),
        Or => joined(" | "),
        Implies => joined(" => "),
        Iff => joined(" <=> "),
        Add => joined("+"),
        Multiply => joined("*"),
        Compare(Relation::Less) => joined("<"),
        Compare(Relation::AtMost) => joined("<="),
        Compare(Relation::Equal) => joined("="),
        Compare(Relation::Unequal) => joined("!="),
        Compare(Relation::AtLeast) => joined(">="),
        Compare(Relation::Greater) => joined(">"),
        Cases => {
            let case = |case: &[Expr]| case.iter().map(operand).collect::<Vec<_>>().join(" ? ");
            operands.chunks(2).map(case).collect::<Vec<_>>().join(" : ")
        }
        Power => format!("pow({})", joined(", ")),
        function => {
            format!("{}({})", format!("{function:?}").to_lowercase(), joined(", "))
        }
    }
}

/// As in `<=3` or `[1,2)`. Only an interval with two ends has `before_interval` in front.
fn range(range: &Range, before_interval: &str) -> String {
    let pick = |end: &End, open, closed| if end.open { open } else { closed };
    match (&range.low, &range.high) {
        (None, None) => String::new(),
        (Some(low), None) => format!("{}{}", pick(low, ">", ">="), operand(&low.value)),
        (None, Some(high)) => format!("{}{}", pick(high, "<", "<="), operand(&high.value)),
        (Some(low), Some(high)) => {
            let opening = pick(low, "(", "[");
            let closing = pick(high, ")", "]");
            format!(
                "{before_interval}{opening}{},{}{closing}",
                spell(&low.value),
                spell(&high.value)
            )
        }
    }
}

fn temporal(operator: &TemporalOperator) -> String {
    let letter = match operator.modality {
        Modality::Next => "X",
        Modality::Eventually => "F",
        Modality::Always => "G",
        Modality::Until => "U",
        Modality::WeakUntil => "W",
        Modality::Release => "R",
    };
    let mut bounds: Vec<String> = operator.time.iter().map(|time| range(time, "")).collect();
    for (structure, bound) in &operator.rewards {
        bounds.push(format!("{{{}}}{}", spell(structure), range(bound, "")));
    }
    format!("{letter}{}", bounds.join(","))
}

fn measure(measure: &Measure) -> String {
    let question =
        measure.threshold.as_ref().map_or("=?".into(), |threshold| range(threshold, " in "));
    match &measure.subject {
        Subject::Probability { path, .. } => format!("P{question} [ {} ]", spell(path)),
        Subject::LongRun(states) => format!("S{question} [ {} ]", spell(states)),
        Subject::Reward { structure, accumulation } => {
            let body = match accumulation {
                Accumulation::Cumulative(None) => "C".into(),
                Accumulation::Cumulative(Some(time)) => format!("C<={}", operand(time)),
                Accumulation::Instant(time) => format!("I={}", operand(time)),
                Accumulation::LongRun => "S".into(),
                Accumulation::Path(path) => spell(path),
            };
            format!("R{{{}}}{question} [ {body} ]", structure.as_ref().map_or("1".into(), spell))
        }
    }
}
