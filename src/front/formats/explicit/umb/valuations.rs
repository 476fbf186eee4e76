//! The variables of the model that the states of a UMB file came from. Each state has a record of
//! bits, in which the index gives each variable a field.

use hashbrown::HashSet;

use super::arrays::{Archive, bit, meaning_of_double};
use crate::basics::error::Result;
use crate::basics::number::Real;
use crate::front::formats::json::Json;
use crate::front::model::expr::Type;
use crate::front::model::{Column, Expr};
use crate::front::syntax::ast::Name;

const RECORDS: &str = "valuations/states/valuations.bin";

#[derive(Clone, Copy)]
enum Kind {
    Bool,
    Signed,
    Unsigned,
    Double,
}

struct Field {
    name: Name,
    /// `None` for a variable that cannot be read: a string, a fraction, an optional or a wide one.
    kind: Option<Kind>,
    /// The position of its lowest bit in the record.
    start: usize,
    bits: usize,
    /// Is added to an integer.
    offset: i64,
}

impl Field {
    /// Reads the entry of a variable, and moves `position` past its bits.
    fn of(json: &Json, position: &mut usize) -> Result<Field> {
        let value_type = json.required("type")?;
        let type_name = value_type.required("type")?.text()?;
        let bits = match (value_type.get("size"), type_name) {
            (Some(size), _) => size.parsed::<u32>()? as usize,
            (None, "bool") => 1,
            (None, "rational") => 128,
            (None, _) => 64,
        };
        let is_optional = json.flag("is-optional")?;
        let kind = match type_name {
            _ if is_optional || bits > 64 => None,
            "bool" => Some(Kind::Bool),
            "int" => Some(Kind::Signed),
            "uint" => Some(Kind::Unsigned),
            "double" if bits == 64 => Some(Kind::Double),
            _ => None,
        };
        let start = position.saturating_add(is_optional.into());
        *position = start.saturating_add(bits);
        let offset = json.get("offset").map(Json::parsed).transpose()?.unwrap_or(0);
        Ok(Field { name: json.required("name")?.name()?, kind, start, bits, offset })
    }

    fn value(&self, kind: Kind, record: &[u8]) -> Option<Real> {
        let positions = (self.start..self.start + self.bits).rev();
        let raw = positions.fold(0, |high, position| high << 1 | u64::from(bit(record, position)));
        let is_top_set = self.bits > 0 && raw >> (self.bits - 1) == 1;
        let integer = match kind {
            Kind::Bool => return Some(i64::from(raw != 0).into()),
            Kind::Double => return meaning_of_double(f64::from_bits(raw)),
            Kind::Signed if is_top_set => i128::from(raw) - (1 << self.bits),
            Kind::Signed | Kind::Unsigned => raw.into(),
        };
        i64::try_from(integer + i128::from(self.offset)).ok().map(Real::from)
    }

    fn column(&self, kind: Kind, records: &[u8], states: usize) -> Result<Expr> {
        let width = records.len() / states;
        let mut values = Vec::with_capacity(states);
        for state in 0..states {
            let Some(value) = self.value(kind, &records[state * width..][..width]) else {
                let message = format!("in state {state}, this variable is too large or no number");
                return Err(self.name.span.error(message));
            };
            values.push((state as u32, value));
        }
        let value_type = match kind {
            Kind::Bool => Type::Bool,
            Kind::Double => Type::Double,
            Kind::Signed | Kind::Unsigned => Type::Int,
        };
        Ok(Expr::column(Column::new(values.into_iter()), value_type, &self.name.span))
    }

    /// Keeps the name of a variable that cannot be read, so that it is not taken for another.
    fn unreadable(&self) -> Expr {
        let message = "this variable of the UMB file is stored in a way that is not supported";
        Expr::fault(message, Type::Int, &self.name.span)
    }
}

/// The fields of one class of records, and the bits in such a record.
fn layout(class: &Json) -> Result<(Vec<Field>, usize)> {
    let mut fields = Vec::new();
    let mut position = 0usize;
    for entry in class.list("variables")? {
        match entry.get("padding") {
            Some(bits) => position = position.saturating_add(bits.parsed()?),
            None => fields.push(Field::of(entry, &mut position)?),
        }
    }
    Ok((fields, position))
}

/// Each variable that `description` declares, with its value in each state.
pub fn columns(
    archive: &Archive,
    description: &Json,
    states: usize,
) -> Result<Vec<(String, Expr)>> {
    let classes = description.list("classes")?;
    let mut columns = Vec::new();
    let mut names = HashSet::new();
    for class in classes {
        let (fields, bits) = layout(class)?;
        for field in fields {
            let column = match field.kind {
                Some(kind) if classes.len() == 1 => {
                    field.column(kind, archive.array(RECORDS, states, bits.div_ceil(8))?, states)?
                }
                _ => field.unreadable(),
            };
            // Several classes may share a variable. Within one, a second of a name is an error.
            if names.insert(field.name.text.clone()) || classes.len() == 1 {
                columns.push((field.name.text, column));
            }
        }
    }
    Ok(columns)
}
