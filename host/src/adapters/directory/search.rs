//! Searching over LDAP: pages, referrals and ranged attributes.

use std::{pin::Pin, time::Duration};

use ldap3::{
    Ldap, LdapResult, ResultEntry, SearchOptions,
    asn1::{PL, StructureTag},
    controls::{PagedResults, RawControl},
};
use tokio::time::timeout;

use super::{
    DirectoryError, Entry, Found, LdapUrl, Query, Result, Scope,
    filter::Filter,
    ldap::succeeded,
    pool::{Purpose, Server},
    results::{Control, Item, Sink},
};

const PAGED_RESULTS: &str = "1.2.840.113556.1.4.319";
const REFERRAL: u32 = 10;

/// Whether the listener stayed to the end.
#[derive(PartialEq)]
enum Ending {
    Complete,
    Abandoned,
}

impl Server {
    /// On `bound` if given, else on the service account's pool.
    pub async fn search(&self, bound: Option<Ldap>, query: &Query, sink: &mut Sink) -> Result<()> {
        Filter::parse(&query.filter)?;
        if let Some(mut ldap) = bound {
            return self.pages(&mut ldap, query, None, 0, sink).await.map(drop);
        }
        let mut attempts = self.settings.urls.len() + 1;
        loop {
            let (mut lease, started) = (self.lease(Purpose::Search, None).await?, std::time::Instant::now());
            attempts -= 1;
            match self.pages(&mut lease.connection.ldap, query, None, 0, sink).await {
                Err(lost @ DirectoryError::Unavailable(_)) => {
                    self.distrust(lease);
                    let only_server_hangs = started.elapsed() >= self.patience() && self.settings.urls.len() == 1;
                    if sink.sent_any || attempts == 0 || only_server_hangs {
                        return Err(lost);
                    }
                }
                Ok(Ending::Abandoned) => return Ok(()),
                outcome => {
                    lease.release();
                    return outcome.map(drop);
                }
            }
        }
    }

    async fn pages(
        &self,
        ldap: &mut Ldap,
        query: &Query,
        origin: Option<&LdapUrl>,
        hops: usize,
        sink: &mut Sink,
    ) -> Result<Ending> {
        let mut cookie = Vec::new();
        loop {
            if query.paged && self.settings.page_size > 0 {
                ldap.with_controls(PagedResults { size: self.settings.page_size.into(), cookie });
            }
            let Some(result) = self.page(ldap, query, origin, hops, sink).await? else { return Ok(Ending::Abandoned) };
            let control =
                |raw: &RawControl| Control { oid: raw.ctype.clone(), value: raw.val.clone().unwrap_or_default() };
            let controls: Vec<_> = result.ctrls.iter().map(|found| control(&found.1)).collect();
            let paging = controls.iter().find(|control| control.oid == PAGED_RESULTS).filter(|_| result.rc == 0);
            cookie = paging.map(|control| next_cookie(&control.value)).transpose()?.unwrap_or_default();
            if !cookie.is_empty() {
                continue;
            }
            if !controls.is_empty() {
                sink.send(Item::Controls(controls)).await;
            }
            match result.rc {
                REFERRAL => self.refer(result.refs, query.clone(), hops, sink).await,
                51 | 52 => return Err(DirectoryError::Unavailable(result.to_string())),
                _ => succeeded(result)?,
            }
            return Ok(Ending::Complete);
        }
    }

    /// `None` if it was abandoned.
    async fn page(
        &self,
        ldap: &mut Ldap,
        query: &Query,
        origin: Option<&LdapUrl>,
        hops: usize,
        sink: &mut Sink,
    ) -> Result<Option<LdapResult>> {
        let scope = [ldap3::Scope::Base, ldap3::Scope::OneLevel, ldap3::Scope::Subtree][query.scope as usize];
        ldap.with_search_options(
            SearchOptions::new().sizelimit(query.size_limit.into()).timelimit(query.time_limit.into()),
        );
        let starting = timeout(
            self.patience(),
            ldap.streaming_search(&query.base, scope, &query.filter, query.attributes.clone()),
        );
        let mut stream = starting.await.map_err(|_| self.silence())?.map_err(DirectoryError::lost)?;
        let patience = self.patience() + Duration::from_secs(query.time_limit.into());
        loop {
            let message = tokio::select! {
                biased;
                () = sink.abandoned() => break,
                message = timeout(patience, stream.next()) => message.map_err(|_| self.silence())?.map_err(DirectoryError::lost)?,
            };
            match message {
                None => return Ok(Some(stream.finish().await)),
                Some(message) if message.is_intermediate() => {}
                Some(message) if message.is_ref() => {
                    let urls = parts(message.0).into_iter().map(text).collect();
                    // RFC 4511, 4.5.3: a one-level search goes on at the entry that is named.
                    let scope = if query.scope == Scope::One { Scope::Base } else { query.scope };
                    self.refer(urls, Query { scope, ..query.clone() }, hops, sink).await;
                }
                Some(message) => {
                    let mut entry = Entry { origin: origin.cloned(), ..read_entry(message)? };
                    self.complete_ranges(ldap, &mut entry).await?;
                    sink.found(Ok(Found::Entry(entry))).await;
                }
            }
        }
        let id = stream.ldap_handle().last_id();
        timeout(self.patience(), ldap.abandon(id)).await.ok();
        stream.finish().await;
        Ok(None)
    }

    /// Follows a referral to a listed server, or else reports it.
    fn refer<'a>(
        &'a self,
        urls: Vec<String>,
        query: Query,
        hops: usize,
        sink: &'a mut Sink,
    ) -> Pin<Box<dyn Future<Output = ()> + Send + 'a>> {
        let listed = |text: &String| {
            let url: LdapUrl = text.parse().ok()?;
            // The listed URL is used, so a referral cannot turn TLS off.
            let is_it = |own: &&LdapUrl| {
                own.host().eq_ignore_ascii_case(url.host()) && (url.0.port().is_none() || own.port() == url.port())
            };
            let base = percent_encoding::percent_decode_str(url.0.path().trim_start_matches('/'))
                .decode_utf8()
                .ok()?
                .into_owned();
            Some((self.settings.follow_referrals.iter().find(is_it)?, base))
        };
        Box::pin(async move {
            let Some((server, base)) = urls.iter().find_map(listed) else {
                return sink.found(Ok(Found::Referral(urls))).await;
            };
            let query = Query { base: if base.is_empty() { query.base.clone() } else { base }, ..query };
            let follow = async {
                if hops >= self.settings.max_referral_hops {
                    return Err(DirectoryError::TooManyHops(hops));
                }
                let mut lease = self.lease(Purpose::Search, Some(server)).await?;
                self.pages(&mut lease.connection.ldap, &query, Some(server), hops + 1, sink).await
            };
            if let Err(error) = follow.await {
                sink.found(Err(error)).await;
            }
        })
    }

    /// Active Directory gives a long attribute a piece at a time, as `member;range=0-1499`.
    async fn complete_ranges(&self, ldap: &mut Ldap, entry: &mut Entry) -> Result<()> {
        let range_of = |name: &str| {
            let (start, range) =
                name.to_ascii_lowercase().split_once(";range=").map(|(bare, range)| (bare.len(), range.to_owned()))?;
            Some((name[..start].to_owned(), range.split('-').nth(1).and_then(|last| last.parse::<usize>().ok())))
        };
        while let Some((position, (name, mut last))) =
            entry.attributes.iter().enumerate().find_map(|(position, (name, _))| Some((position, range_of(name)?)))
        {
            let (_, mut values) = entry.attributes.remove(position);
            while let Some(reached) = last {
                let wanted = [format!("{name};range={}-*", reached + 1)];
                let asked =
                    timeout(self.patience(), ldap.search(&entry.dn, ldap3::Scope::Base, "(objectClass=*)", wanted))
                        .await;
                let ldap3::SearchResult(mut found, result) =
                    asked.map_err(|_| self.silence())?.map_err(DirectoryError::lost)?;
                succeeded(result)?;
                let pieces = found.pop().map(read_entry).transpose()?.unwrap_or_default().attributes;
                let piece = pieces.into_iter().find_map(|(name, values)| Some((range_of(&name)?.1, values)));
                let goes_on = |(next, _): &(Option<usize>, _)| next.is_none_or(|next| next > reached);
                let (next, more) = piece.filter(goes_on).ok_or(DirectoryError::Limit("range"))?;
                values.extend(more);
                last = next;
            }
            entry.values_mut(&name).extend(values);
        }
        Ok(())
    }
}

fn parts(tag: StructureTag) -> Vec<StructureTag> {
    if let PL::C(parts) = tag.payload { parts } else { Vec::new() }
}

fn bytes(tag: StructureTag) -> Vec<u8> {
    if let PL::P(bytes) = tag.payload { bytes } else { Vec::new() }
}

fn text(tag: StructureTag) -> String {
    String::from_utf8_lossy(&bytes(tag)).into()
}

fn garbled() -> DirectoryError {
    DirectoryError::Unavailable("the server's answer is not LDAP".into())
}

/// The library's own reader panics at what it does not expect, and sorts values into text and binary.
fn read_entry(message: ResultEntry) -> Result<Entry> {
    let pair = |tag| <[StructureTag; 2]>::try_from(parts(tag)).map_err(|_| garbled());
    let [dn, attributes] = pair(message.0)?;
    let attribute = |tag| pair(tag).map(|[name, values]| (text(name), parts(values).into_iter().map(bytes).collect()));
    Ok(Entry {
        dn: text(dn),
        attributes: parts(attributes).into_iter().map(attribute).collect::<Result<_>>()?,
        origin: None,
    })
}

fn next_cookie(control: &[u8]) -> Result<Vec<u8>> {
    let (_, tag) = ldap3::asn1::parse_tag(control).map_err(|_| garbled())?;
    parts(tag).into_iter().nth(1).map(bytes).ok_or_else(garbled)
}
