//! The files of PRISM's `-exportresults`: lists, matrices, data frames and comments.
//!
//! Lists and matrices part their cells by tabs or by commas. A table holds only the constants that
//! were swept, and the file of a single property does not say which that was.

use super::claim::{self, Claim, Form};
use super::comments;
use super::prism_log::{is_failure, printed_property};
use crate::basics::error::{Error, Result};
use crate::basics::number::parse_rational;
use crate::basics::source::Source;
use crate::basics::text::split_outside_brackets;
use crate::front::inputs::Inputs;
use crate::front::syntax::ast::Property;
use crate::front::syntax::parse_properties;
use crate::library::sweep::Point;

struct Reader<'a> {
    source: &'a Source,
    inputs: &'a Inputs,
    /// The properties that PRISM was run on, in order.
    checked: &'a [Property],
    claims: Vec<Claim>,
}

pub fn claims(source: &Source, inputs: &Inputs, checked: &[Property]) -> Result<Vec<Claim>> {
    let lines: Vec<&str> = source.text().lines().collect();
    let mut reader = Reader { source, inputs, checked, claims: Vec::new() };
    match lines.iter().find(|line| !line.trim().is_empty()) {
        None => {}
        Some(first) if first.starts_with("//") => reader.read_comments()?,
        Some(first) if first.starts_with("Property,") => reader.read_data_frame(&lines)?,
        Some(_) => reader.read_tables(&lines)?,
    }
    Ok(reader.claims)
}

fn cells(line: &str) -> Vec<&str> {
    split_outside_brackets(line, if line.contains('\t') { '\t' } else { ',' }).collect()
}

/// Whether this could be the value of a constant.
fn is_value(cell: &str) -> bool {
    matches!(cell, "true" | "false") || parse_rational(cell).is_ok()
}

/// A caption is followed by a colon, or in CSV stands in quotes.
fn caption(line: &str) -> Option<&str> {
    let line = line.trim();
    line.strip_suffix(':').or_else(|| line.strip_prefix('"')?.strip_suffix('"'))
}

/// The first line of a list names the constants, and ends with `Result`.
fn is_list(lines: &[&str]) -> bool {
    lines.first().is_some_and(|line| cells(line).last() == Some(&"Result"))
}

/// A matrix has a caption such as `T`, `N\T` or `r=2, N\T`, and under it the values of `T`.
fn is_matrix(lines: &[&str]) -> bool {
    let [first, second, _, ..] = lines else { return false };
    let is_column = |cell: &&str| cell.is_empty() || is_value(cell);
    caption(first).is_some() && cells(second).iter().all(is_column)
}

impl Reader<'_> {
    fn add(&mut self, property: &Property, constants: Point, cell: &str) {
        if !is_failure(cell) {
            let result = self.source.span_of(cell);
            let property = property.clone();
            self.claims.push(Claim { property, constants, result, form: Form::Plain });
        }
    }

    fn unnamed_properties(&self, count: usize) -> Error {
        let properties = if count == 1 { "property".into() } else { format!("{count} properties") };
        Error::new(format!("{} does not spell out its {properties}", self.source.name()))
            .hint("give each with `-p`, in the order in which PRISM checked them")
    }

    fn only_property(&self) -> Result<Property> {
        match self.checked {
            [only] => Ok(only.clone()),
            _ => Err(self.unnamed_properties(1)),
        }
    }

    fn read_comments(&mut self) -> Result<()> {
        let properties = parse_properties(self.source)?.properties;
        if properties.is_empty() {
            let property = self.only_property()?;
            for line in self.source.text().lines() {
                let results = comments::in_comment(self.source, line)?;
                self.claims.extend(results.into_iter().map(|expected| expected.of(&property)));
            }
        } else {
            self.claims = comments::claims(self.source, &properties)?;
        }
        self.claims.retain(|claim| !is_failure(claim.result.text()));
        Ok(())
    }

    /// Tables are parted by empty lines. The first for each property is captioned with it, unless
    /// there is only one property.
    fn read_tables(&mut self, lines: &[&str]) -> Result<()> {
        let mut current = None;
        for mut table in lines.split(|line| line.trim().is_empty()) {
            let Some((first, rest)) = table.split_first() else { continue };
            if let Some(text) = caption(first).filter(|_| !is_matrix(table)) {
                let is_csv = !first.trim().ends_with(':');
                let text = if is_csv { text.replace("\"\"", "\"") } else { text.into() };
                current = Some(printed_property(&text, self.inputs));
                table = rest;
            }
            let property = || current.clone().map_or_else(|| self.only_property(), Ok);
            match table {
                _ if is_list(table) => self.read_list(&property()?, table)?,
                _ if is_matrix(table) => self.read_matrix(&property()?, table)?,
                [failure, ..] if is_failure(failure) => {}
                // A matrix over no constants.
                [value] if !value.trim().contains(' ') => {
                    self.add(&property()?, Point::new(), value.trim());
                }
                _ => {
                    let message =
                        "this is no log of PRISM or Storm, and no table of `-exportresults`";
                    return Err(self.source.span_of(first).error(message));
                }
            }
        }
        Ok(())
    }

    /// The rows that have a cell for each column of `header`. PRISM's error messages spill over
    /// cells and lines, so after one, lines that do not fit are passed over.
    fn rows<'t>(
        &self,
        header: &[&str],
        lines: &[&'t str],
        is_key: impl Fn(usize, &str) -> bool,
    ) -> Result<Vec<Vec<&'t str>>> {
        let mut rows = Vec::new();
        let mut has_failed = false;
        for line in lines.iter().filter(|line| !line.trim().is_empty()) {
            let mut row = cells(line);
            if let Some(failure) = row.iter().position(|cell| is_failure(cell)) {
                has_failed = true;
                row.truncate(failure + 1);
                row.resize(header.len(), row[failure]);
            }
            let has_keys = row.iter().enumerate().all(|(column, cell)| is_key(column, cell));
            let is_prose = row.last().is_some_and(|cell| cell.contains(' ') && !is_failure(cell));
            if row.len() == header.len() && has_keys && !is_prose {
                rows.push(row);
            } else if !has_failed {
                return Err(self.source.span_of(line).error("this row does not fit its table"));
            }
        }
        Ok(rows)
    }

    fn read_list(&mut self, property: &Property, table: &[&str]) -> Result<()> {
        let header = cells(table[0]);
        let last = header.len() - 1;
        for row in
            self.rows(&header, &table[1..], |column, cell| column == last || is_value(cell))?
        {
            self.add(property, point(&header[..last], &row), row[last]);
        }
        Ok(())
    }

    fn read_matrix(&mut self, property: &Property, table: &[&str]) -> Result<()> {
        let caption = caption(table[0]).unwrap_or_default();
        let (fixed, axes) = caption.rsplit_once(", ").unwrap_or(("", caption));
        let fixed = claim::constants(self.source, fixed)?;
        let header = cells(table[1]);
        let Some((down, across)) = axes.split_once('\\') else {
            for row in self.rows(&header, &table[2..3], |_, _| true)? {
                for (column, cell) in header.iter().zip(row) {
                    self.add(property, point(&[axes], &[column]), cell);
                }
            }
            return Ok(());
        };
        // The rest of a row that an error has broken starts with the end of that error.
        for row in self.rows(&header, &table[2..], |column, cell| column > 0 || is_value(cell))? {
            for (column, cell) in header.iter().zip(&row).skip(1) {
                let own = point(&[down, across], &[row[0], column]);
                self.add(property, [fixed.clone(), own].concat(), cell);
            }
        }
        Ok(())
    }

    /// Each row has the name of a property, the constants and the result.
    fn read_data_frame(&mut self, lines: &[&str]) -> Result<()> {
        let start = lines.iter().position(|line| !line.trim().is_empty()).unwrap_or(0);
        let header = cells(lines[start]);
        let last = header.len() - 1;
        let is_key =
            |column, cell: &str| column == 0 || column == last || cell.is_empty() || is_value(cell);
        let rows = self.rows(&header, &lines[start + 1..], is_key)?;
        let by_property: Vec<_> = rows.chunk_by(|a, b| a[0] == b[0]).collect();
        for (index, rows) in by_property.iter().enumerate() {
            let property = self.framed_property(rows[0][0], index, by_property.len())?;
            for row in *rows {
                self.add(&property, point(&header[1..last], &row[1..]), row[last]);
            }
        }
        Ok(())
    }

    /// A property with no name is `Property_3` if it was the third to be checked. That need not be
    /// the third of its file, so the place counts only if all `count` properties are accounted for.
    fn framed_property(&self, name: &str, index: usize, count: usize) -> Result<Property> {
        let mut known = self.inputs.properties.properties.iter().chain(self.checked);
        if let Some(named) = known.find(|own| own.name.as_deref() == Some(name)) {
            return Ok(named.clone());
        }
        match self.checked.get(index) {
            Some(own) if self.checked.len() == count && own.name.is_none() => Ok(own.clone()),
            _ => Err(self.unnamed_properties(count)),
        }
    }
}

/// A data frame leaves out the value of a constant that the property does not use.
fn point(names: &[&str], values: &[&str]) -> Point {
    let given = names.iter().zip(values).filter(|(_, value)| !value.is_empty());
    given.map(|(name, value)| (name.to_string(), value.to_string())).collect()
}
