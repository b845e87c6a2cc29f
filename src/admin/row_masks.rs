//! `/masks`.

use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::routing::{get, post};
use axum::{Extension, Json};
use serde::Deserialize;
use serde_json::json;

use super::act::Act;
use super::body::{Body, parse};
use super::consents::JsonResponse;
use super::deed::Concerned;
use super::guard::Routes;
use super::key::GivenKey;
use super::{Failure, to_the_end};
use crate::consent::Consent;
use crate::consent::choices::{self, MaskedRange, MaskedRow};
use crate::policy::QualifiedName;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with table, and rows or key and ranges")]
struct Posted {
    table: QualifiedName,
    rows: Option<Vec<MaskedRow>>,
    #[serde(default)]
    rebuild: bool,
    key: Option<GivenKey>,
    ranges: Option<Vec<MaskedRange>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Whose {
    table: QualifiedName,
    key: String,
}

pub fn routes() -> Routes {
    Routes::default().route("/masks", Act::Look, get(read)).route("/masks", Act::ChangePreferences, post(set))
}

async fn set(
    State(consent): State<Arc<Consent>>,
    Extension(concerned): Extension<Concerned>,
    body: Body,
) -> JsonResponse {
    match parse(&body?)? {
        Posted { table, rows: Some(rows), rebuild, key: None, ranges: None } => {
            let (version, overhidden) = to_the_end(async move {
                let table = &table;
                let rows = &rows;
                consent
                    .change(|registry| async move { choices::mask_rows(&registry, table, rows, rebuild).await })
                    .await
            })
            .await?;
            Ok(Json(json!({ "version": version, "hiding_more": overhidden })))
        }
        Posted { table, rows: None, rebuild: false, key: Some(key), ranges: Some(ranges) } => {
            let registry = consent.registry();
            let (_, subject, _) = choices::range_log(&registry, &table)?;
            concerned.add(subject, &key.text);
            key.check(&consent.current(), subject).map_err(Failure::invalid)?;
            let (version, ()) = to_the_end(async move {
                let table = &table;
                let key = &key.text;
                let ranges = &ranges;
                consent
                    .change(
                        |registry| async move { Ok((choices::mask_ranges(&registry, table, key, ranges).await?, ())) },
                    )
                    .await
            })
            .await?;
            Ok(Json(json!({ "version": version })))
        }
        Posted { .. } => Err(Failure::invalid("give either `rows`, with `rebuild` if wanted, or `key` and `ranges`")),
    }
}

async fn read(
    State(consent): State<Arc<Consent>>,
    Extension(concerned): Extension<Concerned>,
    whose: Result<Query<Whose>, QueryRejection>,
) -> JsonResponse {
    let Query(Whose { table, key }) = whose?;
    let registry = consent.registry();
    concerned.add(choices::range_log(&registry, &table)?.1, &key);
    Ok(Json(json!({ "ranges": choices::masked_ranges(&registry, &table, &key).await? })))
}
