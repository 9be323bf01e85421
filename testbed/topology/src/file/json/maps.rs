//! Matrices in JSON: a list of lists, or an object with each node's neighbours under its name.

use std::collections::HashSet;

use super::{
    node_link::row,
    syntax::{Json, Object, Value, is_list, is_object},
};
use crate::file::{
    attribute::Attribute,
    draft::Draft,
    flaw::Read,
    latency::CELLS,
    matrix::{Matrix, check_largest},
    units::{is_missing, meaning, quantity},
};

/// The keys under which an object may have the names for its matrix. pandas writes `columns`.
const LABELS: [&str; 8] = ["labels", "names", "nodes", "columns", "regions", "hosts", "cities", "sites"];

/// The matrix in a list of lists, if it is one.
pub(super) fn matrix<'a>(json: Json<'a>, lists: &[Value<'a>]) -> Read<Option<Matrix<'a>>> {
    let Some(&first) = lists.first().filter(|_| lists.iter().all(|list| is_list(list))) else { return Ok(None) };
    if json.list(first)?.len().abs_diff(lists.len()) > 1 {
        return Ok(None);
    }
    Ok(Matrix::of(lists.iter().map(|list| row(json, list)).collect::<Read<_>>()?))
}

/// The one matrix among an object's members, with its labels if those are beside it.
pub(super) fn matrix_inside<'a>(json: Json<'a>, object: &Object<'a>) -> Read<Option<Matrix<'a>>> {
    let mut found = Vec::new();
    for (key, value) in object.0.iter().filter(|(_, value)| is_list(value)) {
        found.extend(matrix(json, &json.list(value)?)?.map(|matrix| (key, matrix)));
    }
    let Some((key, mut matrix)) = found.pop().filter(|_| found.is_empty()) else { return Ok(None) };
    matrix.quantity = Some(key.clone()).filter(|key| meaning(key).is_some());
    if let Some(labels) = object.get(&LABELS).filter(|labels| is_list(labels))
        && !json.list(labels)?.into_iter().any(is_object)
    {
        matrix.name_nodes(row(json, labels)?.fields);
    }
    Ok(Some(matrix).filter(Matrix::is_unmistakable))
}

/// A node's neighbours, each with what is said of the link, if anything.
fn neighbors<'a>(json: Json<'a>, value: Value<'a>) -> Read<Vec<(String, Option<Value<'a>>)>> {
    if is_object(value) {
        return Ok(json.object(value)?.0.into_iter().map(|(name, link)| (name, Some(link))).collect());
    }
    json.list(value)?.into_iter().map(|name| Ok((json.scalar(name)?.into_owned(), None))).collect()
}

/// The evidence is that the inner names are outer ones too.
pub(super) fn is_map<'a>(json: Json<'a>, object: &Object<'a>) -> Read<bool> {
    if !object.0.iter().all(|(_, value)| is_object(value) || is_list(value)) {
        return Ok(false);
    }
    let outer: HashSet<&str> = object.0.iter().map(|(name, _)| &**name).collect();
    let mut inner = HashSet::new();
    for (_, value) in &object.0 {
        inner.extend(neighbors(json, value)?.into_iter().map(|(name, _)| name));
    }
    let shared = inner.iter().filter(|name| outer.contains(name.as_str())).count();
    Ok(shared > 0 && 2 * shared >= inner.len())
}

/// `key` is the one that the map is under, and may say what its values are.
pub(super) fn read_map<'a>(json: Json<'a>, key: &str, object: &Object<'a>, draft: &mut Draft) -> Read {
    let quantity_key = Some(key).filter(|key| meaning(key).is_some());
    object.0.iter().try_for_each(|(node, value)| draft.mention(node, json.at(value)))?;
    let mut cells = Vec::new();
    for (node, value) in &object.0 {
        for (neighbor, link) in neighbors(json, value)?.into_iter().filter(|(neighbor, _)| neighbor != node) {
            let at = json.at(link.unwrap_or(value));
            let attributes = match link {
                None => Vec::new(),
                Some(link) if is_object(link) => json.attributes(link)?,
                Some(link) => {
                    let cell = json.scalar(link)?;
                    if is_missing(&cell) || quantity(&cell).is_some_and(|(value, _)| value < 0.0 || value.is_infinite())
                    {
                        continue;
                    }
                    cells.push((cell.clone(), at));
                    vec![Attribute::new(quantity_key.unwrap_or(CELLS), cell, at)]
                }
            };
            draft.link([node, &neighbor], at, &attributes)?;
        }
    }
    check_largest(cells.iter().map(|(cell, at)| (&**cell, *at)), draft)?;
    if !cells.is_empty() {
        draft.note_matrix(quantity_key.is_none());
    }
    Ok(())
}
