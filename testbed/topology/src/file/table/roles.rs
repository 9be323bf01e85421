//! Choosing the columns of a table that has a header.

use super::{
    advice::{self, Unclear},
    columns::Columns,
    fields::Row,
    headless,
    names::{self, Pair, Stem},
    values::{self, Sort},
};
use crate::file::{
    attribute::is_any,
    flaw::{Flaw, Read, quoted},
    options::ReadOptions,
};

pub(super) fn columns(header: &Row, body: &[Row], options: &ReadOptions) -> Read<Columns> {
    let mut names: Vec<String> = header.fields.iter().map(|name| name.to_string()).collect();
    // R's `write.table` gives the column of row names no heading at all.
    let is_one_short = !body.is_empty() && body.iter().all(|row| row.fields.len() == names.len() + 1);
    if is_one_short && values::counts_rows(body, 0) && !names::is_index(&names[0]) {
        names.insert(0, String::new());
    }
    let indices = names.iter().take_while(|name| names::is_index(name)).count();
    if let Some(wanted) = &options.columns {
        return Ok(Columns::new(find(wanted, &names, header)?, names, body));
    }
    if names::only_count(&names[indices..]) {
        return headless::columns(body, indices, options);
    }
    let refuse = |why| advice::refusal(why, Some((header.at, &names)), body);
    let ends = match by_names(&names, body).map_err(refuse)? {
        Some(ends) => ends,
        None => by_values(&names, body, options).map_err(refuse)?,
    };
    Ok(Columns::new(ends, names, body))
}

/// The columns that the user has named, or counted from 1.
fn find(wanted: &[String; 2], names: &[String], header: &Row) -> Read<[usize; 2]> {
    let find = |wanted: &String| {
        let by_name = names.iter().position(|name| is_any(name, &[wanted]));
        let by_number =
            || wanted.parse().ok().filter(|number| (1..=names.len()).contains(number)).map(|number| number - 1);
        by_name.or_else(by_number).ok_or_else(|| {
            let all: Vec<String> = names.iter().take(30).map(|name| quoted(name)).collect();
            Flaw::new(
                header.at,
                format!("there is no column {}; --columns can name {}", quoted(wanted), all.join(", ")),
            )
        })
    };
    let ends = [find(&wanted[0])?, find(&wanted[1])?];
    if ends[0] == ends[1] { Err(Flaw::new(header.at, "--columns names one column twice")) } else { Ok(ends) }
}

/// `None` if the names say nothing of ends.
fn by_names(names: &[String], body: &[Row]) -> Result<Option<[usize; 2]>, Unclear> {
    let all = names::pairs(names);
    let is_filled =
        |pair: &&Pair| body.is_empty() || pair.ends.iter().all(|end| values::sort(body, *end) != Sort::Empty);
    // A mark such as `a` or `s` is weak evidence, so the values must not speak against it.
    let is_alike = |pair: &&Pair| {
        pair.is_directed && pair.stem != Stem::Unknown || body.is_empty() || could_be_ends(body, pair.ends)
    };
    let pairs: Vec<&Pair> = all.iter().filter(is_filled).filter(is_alike).collect();
    let Some(best) = pairs.iter().map(|pair| pair.stem).min() else { return Ok(None) };
    let rivals: Vec<[usize; 2]> = pairs.iter().filter(|pair| pair.stem == best).map(|pair| pair.ends).collect();
    if !rivals.iter().all(|other| values::agree(body, rivals[0], *other)) {
        return Err(Unclear::SeveralPairs(rivals));
    }
    // Where ids and labels say the same, the first of them names the nodes.
    let is_same = |pair: &&&Pair| pair.stem <= Stem::Label && values::agree(body, rivals[0], pair.ends);
    let is_conclusive = !values::all_differ(body, &rivals[0]);
    Ok(Some(pairs.iter().find(is_same).filter(|_| is_conclusive).map_or(rivals[0], |pair| pair.ends)))
}

fn could_be_ends(body: &[Row], ends: [usize; 2]) -> bool {
    let sorts = ends.map(|end| values::sort(body, end));
    let have_fractions = sorts.contains(&Sort::Fractions);
    let are_alike = sorts[0] == sorts[1];
    if values::overlap(body, ends) { are_alike || !have_fractions } else { are_alike && !have_fractions }
}

/// Sets aside the columns that hold something else, and looks at the values of the rest.
fn by_values(names: &[String], body: &[Row], options: &ReadOptions) -> Result<[usize; 2], Unclear> {
    let is_latency = |column: usize| {
        options.latency_attr.as_ref().is_some_and(|wanted| is_any(wanted, &[&names[column], &(column + 1).to_string()]))
    };
    let may_hold_nodes = |column: &usize| !names::holds_no_node(&names[*column]) && !is_latency(*column);
    let candidates: Vec<usize> = (0..names.len()).filter(may_hold_nodes).collect();
    if let [first, second] = candidates[..] {
        // A single link shares its nodes with none, so only the usual places speak for it.
        let join_up = if body.len() < 2 { second == 1 } else { !values::all_differ(body, &candidates) };
        return Some([first, second]).filter(|ends| join_up && could_be_ends(body, *ends)).ok_or(Unclear::NoPair);
    }
    let ends = match &values::plausible_pairs(body, &candidates)[..] {
        [] => return Err(Unclear::NoPair),
        &[ends] => ends,
        several => return Err(Unclear::SeveralPairs(several.to_vec())),
    };
    let numeric: Vec<usize> = candidates.into_iter().filter(|column| values::is_numeric(body, *column)).collect();
    if names.len() == 3 && ends == [0, 1] && numeric.contains(&2) && options.latency_attr.is_none() {
        return Err(Unclear::UnknownNumbers(2));
    }
    // Columns of numbers can overlap by chance, and columns of names do not.
    let may_be_chance = numeric.contains(&ends[0]) && numeric.len() > 2;
    if may_be_chance { Err(Unclear::SeveralPairs(vec![ends])) } else { Ok(ends) }
}
