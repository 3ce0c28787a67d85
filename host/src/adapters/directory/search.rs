//! Searching over LDAP: failover, pages and referrals.

use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use ldap3::{Ldap, LdapResult, SearchOptions, controls::PagedResults};
use tokio::time::timeout;

use super::{
    DirectoryError, Entry, Found, LdapUrl, Query, Result, Scope,
    filter::Filter,
    pool::{Purpose, Server},
    referral::ReferralTarget,
    response::{read_entry, read_paging_cookie, read_referral, require_available_and_success},
    result_code,
    results::{Control, Sink},
};

const PAGED_RESULTS: &str = "1.2.840.113556.1.4.319";

enum SearchEnd {
    Complete,
    /// The results were dropped before the last had come.
    Abandoned,
}

/// How far referrals have led a search.
#[derive(Clone, Copy, Default)]
struct Route<'a> {
    /// The server that the last referral led to.
    referred_to: Option<&'a LdapUrl>,
    hops: usize,
}

impl Server {
    /// Searches on the user's own connection if one is given, and otherwise on one from the pool.
    pub async fn search(&self, user_connection: Option<Ldap>, query: &Query, sink: &mut Sink) -> Result<()> {
        Filter::parse(&query.filter)?;
        if let Some(mut ldap) = user_connection {
            self.read_pages(&mut ldap, query, Route::default(), sink).await?;
            return Ok(());
        }

        if let Some(server) = &query.server {
            self.follow_referral(ReferralTarget { server, dn: None }, query.clone(), 0, sink).await?;
            return Ok(());
        }

        let mut attempts_left = self.most_attempts();
        loop {
            let mut lease = self.lease(Purpose::Search, None).await?;
            let started = Instant::now();
            attempts_left -= 1;

            match self.read_pages(&mut lease.connection.ldap, query, Route::default(), sink).await {
                Ok(SearchEnd::Complete) => {
                    lease.release();
                    return Ok(());
                }
                // The server may still be sending, so the connection is not reused.
                Ok(SearchEnd::Abandoned) => return Ok(()),
                Err(outage @ DirectoryError::Unavailable(_)) => {
                    self.fail_over(lease);
                    let only_server_hangs = started.elapsed() >= self.timeout() && self.settings.urls.len() == 1;
                    if sink.has_sent_any() || attempts_left == 0 || only_server_hangs {
                        return Err(outage);
                    }
                }
                Err(error) => {
                    lease.release();
                    return Err(error);
                }
            }
        }
    }

    async fn read_pages(&self, ldap: &mut Ldap, query: &Query, route: Route<'_>, sink: &mut Sink) -> Result<SearchEnd> {
        let mut cookie = Vec::new();
        let last_result = loop {
            if query.paged && self.settings.page_size > 0 {
                ldap.with_controls(PagedResults { size: self.settings.page_size.into(), cookie });
            }
            let Some(result) = self.read_page(ldap, query, route, sink).await? else {
                return Ok(SearchEnd::Abandoned);
            };
            cookie = next_cookie(&result)?;
            if cookie.is_empty() {
                break result;
            }
        };

        let controls = controls_of(&last_result);
        if !controls.is_empty() {
            sink.send_controls(controls).await;
        }

        if last_result.rc == result_code::REFERRAL {
            self.handle_referral(last_result.refs, query.clone(), route.hops, sink).await;
        } else {
            require_available_and_success(last_result)?;
        }
        Ok(SearchEnd::Complete)
    }

    /// `None` if the search was abandoned.
    async fn read_page(
        &self,
        ldap: &mut Ldap,
        query: &Query,
        route: Route<'_>,
        sink: &mut Sink,
    ) -> Result<Option<LdapResult>> {
        let options = SearchOptions::new().sizelimit(query.size_limit.into()).timelimit(query.time_limit.into());
        ldap.with_search_options(options);
        let scope = ldap_scope(query.scope);
        let starting = ldap.streaming_search(&query.base, scope, &query.filter, query.attributes.clone());
        let mut stream = self.require_answer(timeout(self.timeout(), starting).await)?;

        let message_timeout = self.timeout() + Duration::from_secs(query.time_limit.into());
        loop {
            let response = tokio::select! {
                biased;
                () = sink.abandoned() => break,
                response = timeout(message_timeout, stream.next()) => response,
            };
            match self.require_answer(response)? {
                None => return Ok(Some(stream.finish().await)),
                Some(message) if message.is_intermediate() => {}
                Some(message) if message.is_ref() => {
                    self.handle_referral(read_referral(message), continuation(query), route.hops, sink).await;
                }
                Some(message) => {
                    let mut entry = Entry { origin: route.referred_to.cloned(), ..read_entry(message)? };
                    self.complete_ranges(ldap, &mut entry).await?;
                    sink.send(Ok(Found::Entry(entry))).await;
                }
            }
        }

        let message_id = stream.ldap_handle().last_id();
        timeout(self.timeout(), ldap.abandon(message_id)).await.ok();
        stream.finish().await;
        Ok(None)
    }

    /// Follows a referral to a listed server, or else reports it. The future is boxed because the search recurses.
    fn handle_referral<'a>(
        &'a self,
        urls: Vec<String>,
        query: Query,
        hops: usize,
        sink: &'a mut Sink,
    ) -> BoxFuture<'a, ()> {
        Box::pin(async move {
            let Some(target) =
                urls.iter().find_map(|url| ReferralTarget::among(self.settings.follow_referrals.iter(), url))
            else {
                sink.send(Ok(Found::Referral(urls))).await;
                return;
            };
            if let Err(error) = self.follow_referral(target, query, hops, sink).await {
                sink.send(Err(error)).await;
            }
        })
    }

    async fn follow_referral(
        &self,
        target: ReferralTarget<'_>,
        mut query: Query,
        hops: usize,
        sink: &mut Sink,
    ) -> Result<SearchEnd> {
        if hops >= self.settings.max_referral_hops {
            return Err(DirectoryError::TooManyHops(hops));
        }
        if let Some(dn) = target.dn {
            query.base = dn;
        }

        let mut lease = self.lease(Purpose::Search, Some(target.server)).await?;
        let route = Route { referred_to: Some(target.server), hops: hops + 1 };
        self.read_pages(&mut lease.connection.ldap, &query, route, sink).await
    }
}

fn ldap_scope(scope: Scope) -> ldap3::Scope {
    match scope {
        Scope::Base => ldap3::Scope::Base,
        Scope::One => ldap3::Scope::OneLevel,
        Scope::Sub => ldap3::Scope::Subtree,
    }
}

/// The search to make where a continuation reference leads. A one-level search goes on at just the entry that the
/// reference names (RFC 4511, 4.5.3).
fn continuation(query: &Query) -> Query {
    let scope = if query.scope == Scope::One { Scope::Base } else { query.scope };
    Query { scope, ..query.clone() }
}

/// The cookie that asks for the next page. It is empty if there is no next page.
fn next_cookie(result: &LdapResult) -> Result<Vec<u8>> {
    if result.rc != result_code::SUCCESS {
        return Ok(Vec::new());
    }
    match raw_controls(result).find(|control| control.ctype == PAGED_RESULTS) {
        Some(paging) => read_paging_cookie(paging.val.as_deref().unwrap_or_default()),
        None => Ok(Vec::new()),
    }
}

fn controls_of(result: &LdapResult) -> Vec<Control> {
    raw_controls(result)
        .map(|control| Control { oid: control.ctype.clone(), value: control.val.clone().unwrap_or_default() })
        .collect()
}

fn raw_controls(result: &LdapResult) -> impl Iterator<Item = &ldap3::controls::RawControl> {
    result.ctrls.iter().map(|ldap3::controls::Control(_, raw)| raw)
}
