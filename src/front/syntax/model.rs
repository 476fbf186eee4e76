//! The tree of a PRISM model.

use super::ast::*;
use super::expression::{declare, expression};
use super::parser::{Children, Node, Rule, parse, parse_from};
use super::scan::{code_bytes, too_deep};
use crate::basics::error::{Error, Result};
use crate::basics::limits;
use crate::basics::number::Real;
use crate::basics::source::Source;

pub fn parse_model(source: &Source) -> Result<ModelFile> {
    let tree = parse(Rule::model, source).map_err(|error| wrong_type(source).unwrap_or(error))?;
    let mut file = ModelFile::default();
    let mut is_typed = false;
    for node in tree.children() {
        match node.rule() {
            Rule::model_type => {
                require_ctmc(&node)?;
                is_typed = true;
            }
            Rule::global => file.globals.push(variable(node.children().required()?)?),
            Rule::module => file.modules.push(module(node)?),
            Rule::rewards => file.rewards.push(rewards(node)?),
            Rule::init_block if file.initial.is_some() => {
                return Err(node.span().error("a model has only one `init` block"));
            }
            Rule::init_block => file.initial = Some(expression(node.children().required()?)?),
            Rule::system_block => add_system(&mut file, node)?,
            _ => declare(&mut file.declarations, node)?,
        }
    }
    if file.modules.is_empty() {
        let error = Error::new(format!("{}: the model is empty: it has no module", source.name()));
        return Err(error.hint("a model is `ctmc` followed by at least one `module ... endmodule`"));
    }
    if !is_typed {
        let error = source
            .span(0, 0)
            .error("the model does not declare its type, and PRISM would take it for an mdp");
        return Err(error.hint("if it is a continuous-time Markov chain, begin it with `ctmc`"));
    }
    Ok(file)
}

/// Another kind of model may have syntax of its own. Its type is then the more useful complaint.
fn wrong_type(source: &Source) -> Option<Error> {
    let first = code_bytes(source.text()).find(|byte| byte.value.is_ascii_alphabetic())?;
    let declared = parse_from(Rule::model_type, source, first.position).ok()?;
    require_ctmc(&declared).err()
}

fn add_system(file: &mut ModelFile, node: Node) -> Result<()> {
    let span = node.span();
    let mut children = node.children();
    let name = children.optional(Rule::quoted).map(|node| node.name());
    let text = name.as_ref().map(|name| &name.text);
    if file.systems.iter().any(|(other, _)| other.as_ref().map(|other| &other.text) == text) {
        let message = match text {
            Some(text) => format!("two `system` blocks are named \"{text}\""),
            None => "only one `system` block can have no name".into(),
        };
        span.corrected(&message);
        return Err(span.error(message));
    }
    if name.is_none() && !file.systems.is_empty() {
        span.corrected("the `system` block with no name is the system, wherever it stands");
    }
    file.systems.push((name, system(children.required()?)?));
    Ok(())
}

fn require_ctmc(node: &Node) -> Result<()> {
    match node.text() {
        "ctmc" | "stochastic" => Ok(()),
        other => Err(node
            .span()
            .error(format!("the model is of type `{other}`, and only a `ctmc` can be checked"))),
    }
}

fn variable(node: Node) -> Result<Variable> {
    let mut children = node.children();
    let name = children.required()?.name();
    let domain = children.required()?;
    let domain = match domain.text() {
        "bool" => Domain::Bool,
        "int" => Domain::Unbounded,
        "double" => {
            return Err(domain
                .span()
                .error("a variable is a `bool`, an `int` or a range such as `[0..5]`"));
        }
        _ => {
            let mut ends = domain.children();
            Domain::Range(expression(ends.required()?)?, expression(ends.required()?)?)
        }
    };
    Ok(Variable { name, domain, initial: children.next().map(expression).transpose()? })
}

/// The old and the new names of a renaming, which the grammar lists in turn.
fn pairs(names: Vec<Name>) -> Vec<(Name, Name)> {
    names.as_chunks().0.iter().map(|[old, new]| (old.clone(), new.clone())).collect()
}

fn module(node: Node) -> Result<Module> {
    let mut children = node.children();
    let name = children.required()?.name();
    if let Some(renaming) = children.optional(Rule::renaming) {
        let mut names = renaming.children();
        let base = names.required()?.name();
        return Ok(Module {
            name,
            body: ModuleBody::Renamed {
                base,
                names: pairs(names.map(|node| node.name()).collect()),
            },
        });
    }
    let mut variables = Vec::new();
    let mut commands = Vec::new();
    for child in children {
        if child.rule() == Rule::variable {
            variables.push(variable(child)?);
        } else {
            commands.push(command(child)?);
        }
    }
    Ok(Module { name, body: ModuleBody::Written { variables, commands } })
}

fn command(node: Node) -> Result<Command> {
    let mut children = node.children();
    let action = children.required()?.names().pop();
    let guard = expression(children.required()?)?;
    Ok(Command { action, guard, updates: children.map(update).collect::<Result<_>>()? })
}

fn update(node: Node) -> Result<Update> {
    let unit = Expr { kind: Kind::Literal(Real::ONE, Type::Int), span: node.span() };
    let mut children = node.children();
    let rate = children.optional(Rule::plain).map_or(Ok(unit), expression)?;
    let assignment = |node: Node| {
        let mut sides = node.children();
        Ok((sides.required()?.name(), expression(sides.required()?)?))
    };
    Ok(Update {
        rate,
        assignments: children.required()?.children().map(assignment).collect::<Result<_>>()?,
    })
}

fn rewards(node: Node) -> Result<RewardStructure> {
    let mut children = node.children();
    let name = children.optional(Rule::quoted).map(|node| node.name());
    let item = |node: Node| {
        let mut parts = node.children();
        let action = parts.optional(Rule::action).map(|node| {
            let unnamed = Name { text: String::new(), span: node.span() };
            node.names().pop().unwrap_or(unnamed)
        });
        Ok(RewardItem {
            action,
            guard: expression(parts.required()?)?,
            value: expression(parts.required()?)?,
        })
    };
    Ok(RewardStructure { name, items: children.map(item).collect::<Result<_>>()? })
}

fn system(node: Node) -> Result<System> {
    match node.rule() {
        Rule::name => return Ok(System::Module(node.name())),
        Rule::quoted => return Ok(System::Reference(node.name())),
        Rule::parallel => return parallel(node),
        _ => {}
    }
    let mut children = node.children();
    let first = system(children.required()?)?;
    let mut steps = Vec::new();
    while let Some(child) = children.next() {
        steps.push(match child.rule() {
            Rule::hiding => Composition::Hide(child.children().required()?.names()),
            Rule::relabelling => Composition::Rename(pairs(child.names())),
            _ => Composition::Beside(system(children.required()?)?, Some(child.names())),
        });
    }
    Ok(composed(first, steps))
}

fn composed(first: System, steps: Vec<Composition>) -> System {
    if steps.is_empty() { first } else { System::Composed(Box::new(first), steps) }
}

fn parallel(node: Node) -> Result<System> {
    let mut children = node.children();
    let first = system(children.required()?)?;
    match children.next() {
        Some(operator) => group_processes(first, operator, &mut children, 0),
        None => Ok(first),
    }
}

/// `||` and `|||` group to the right, so `a ||| b || c` is `a ||| (b || c)`. Each is associative,
/// so the tree deepens only where one gives way to the other.
fn group_processes(
    first: System,
    operator: Node,
    rest: &mut Children,
    depth: u64,
) -> Result<System> {
    limits::NESTING.admit(depth).map_err(|_| too_deep(&operator.span()))?;
    let is_interleaving = operator.rule() == Rule::interleaving;
    let beside = |other| Composition::Beside(other, is_interleaving.then(Vec::new));
    let mut steps = Vec::new();
    let mut last = system(rest.required()?)?;
    while rest.optional(operator.rule()).is_some() {
        steps.push(beside(last));
        last = system(rest.required()?)?;
    }
    if let Some(other) = rest.next() {
        let reading = if is_interleaving {
            "`a ||| b || c` is read as `a ||| (b || c)`, as PRISM does"
        } else {
            "`a || b ||| c`, which PRISM refuses, is read as `a || (b ||| c)`"
        };
        other.span().note(format!("{reading}; Storm groups from the left"));
        if is_interleaving {
            other.span().corrected(reading);
        }
        last = group_processes(last, other, rest, depth + 1)?;
    }
    steps.push(beside(last));
    Ok(composed(first, steps))
}
