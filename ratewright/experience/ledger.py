"""A ledger of policy and claim transactions, from which any period's figures can be drawn."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, Literal

import numpy as np
import pandas as pd

from ratewright.data.arguments import number, numbers, whole_number
from ratewright.data.columns import (
    as_frame,
    column_names,
    find_column,
    number_column,
    optional_column,
    refuse_rows,
)
from ratewright.errors import RatewrightError, check_choice, counted, listed, warn
from ratewright.experience.claim_records import ClaimColumns, ClaimRecords
from ratewright.experience.earned_rows import cut_into_rows
from ratewright.experience.earning import EarningPattern
from ratewright.experience.periods import Calendar, Period
from ratewright.experience.policy_records import (
    AUDIT,
    CANCEL,
    Amounts,
    Identifiers,
    Measure,
    PolicyColumns,
    PolicyRecords,
    day_key,
)
from ratewright.experience.summaries import Basis, Experience, Tabulator
from ratewright.experience.timeline import (
    TimeBasis,
    add_months,
    as_day,
    as_days,
    span_columns,
    to_date,
)

_NEVER = 1 << 22


class Ledger:
    """Policy and claim transactions, checked, matched and ready to total.

    Column names default to the standard ones. `date`, `kind`, `units`, `exposure` and
    `policy_effective` are optional: left out, the standard column is used if the table has it.

    Parameters
    ----------
    policies : table
        A row for each transaction, or simply one for each policy. Other columns are rating
        variables; a blank on a later transaction of a term means no change.
    claims : table, optional
        A row for each payment or change of reserve.
    valuation : date, optional
        The last day that the data cover; required with claims. Later rows are not yet counted.
    amounts : {"full_term", "charged"}
        Whether premium and exposure on endorsements and cancellations are the full-term amounts
        after the change, or the signed amounts booked. Audits always give the amount booked.
    time_basis : {"day", "month"}
        Earn by actual days, or with every month a twelfth of a year.
    earning : EarningPattern, optional
        Uneven earning, by season or by policy age.
    end_of_day : bool
        Whether expiry and cancellation dates are themselves covered.
    claims_made : bool
        Whether a claim belongs to the policy in force when it was reported.
    policy : str, list or None
        The key of what is insured, in both tables. None makes each row a policy.
    effective, expiry : str
        The term, repeated on each of its transactions.
    date : str
        When a change takes effect (standard: ``transaction_date``); when a new policy was booked,
        if after it began.
    booked : str, optional
        When each transaction was booked, if that can be later than `date`.
    kind : str
        ``new``, ``renewal``, ``endorse``, ``cancel`` or ``audit`` (standard: ``type``).
    premium, exposure, units : str
        `units` is the number insured after the transaction, 1 by default. Without `exposure`,
        exposure is units times years.
    claim, accident, report, claim_date, policy_effective : str
        The claim's key (None makes each row a claim) and dates. `policy_effective` is needed
        only where a policy's terms overlap.
    paid, reserve : str
        The payment made, and the case reserve left after it (None if there are no reserves).
    """

    def __init__(
        self,
        policies: Any,
        claims: Any = None,
        *,
        valuation: Any = None,
        amounts: Amounts | None = None,
        time_basis: TimeBasis = "day",
        earning: EarningPattern | None = None,
        end_of_day: bool = False,
        claims_made: bool = False,
        policy: str | Sequence[str] | None = "policy_id",
        effective: str = "effective",
        expiry: str = "expiry",
        date: str | None = None,
        booked: str | None = None,
        kind: str | None = None,
        premium: str | None = "premium",
        exposure: str | None = None,
        units: str | None = None,
        claim: str | Sequence[str] | None = "claim_id",
        accident: str = "accident_date",
        report: str = "report_date",
        claim_date: str = "transaction_date",
        policy_effective: str | None = None,
        paid: str = "paid",
        reserve: str | None = "case_reserve",
    ) -> None:
        # The copy keeps later edits of the user's table from changing figures already checked;
        # from pandas 3 a shallow one does that.
        frame = as_frame(policies, "policies").copy(deep=pd.__version__.startswith("2."))
        if (twice := frame.columns.duplicated()).any():
            raise RatewrightError(f"Column {listed(frame.columns[twice])} comes twice. Rename one.")
        self.valuation = None if valuation is None else as_day(valuation, "valuation")
        columns = PolicyColumns(
            policy=column_names(policy),
            effective=effective,
            expiry=expiry,
            date=optional_column(frame, date, "transaction_date"),
            kind=optional_column(frame, kind, "type"),
            booked=booked,
            premium=premium,
            exposure=optional_column(frame, exposure, "exposure"),
            units=optional_column(frame, units, "units"),
        )
        self._records = PolicyRecords(
            frame,
            columns,
            amounts=amounts,
            end_of_day=bool(end_of_day),
            time_basis=time_basis,
            earning=earning,
        )
        self._measures = {"exposure": self._records.exposure}
        if self._records.premium is not None:
            self._measures["premium"] = self._records.premium
        self._claims = None
        if claims is not None:
            if valuation is None or not columns.policy:
                raise RatewrightError(
                    "Claims need policy=, to match them, and valuation=, the last day that they "
                    "cover: otherwise premium would be earned for days whose losses are unknown."
                )
            movements = as_frame(claims, "claims")
            claim_columns = ClaimColumns(
                claim=column_names(claim),
                policy=columns.policy,
                effective=optional_column(movements, policy_effective, "policy_effective"),
                accident=accident,
                report=report,
                date=claim_date,
                paid=paid,
                reserve=reserve,
            )
            self._claims = ClaimRecords(movements, claim_columns, self._records, claims_made)

    @classmethod
    def from_blocks(
        cls,
        data: Any,
        *,
        term_months: int | str = 12,
        period: str | None = None,
        start: str = "start",
        end: str = "end",
        premium: str | None = None,
        exposure: str | None = None,
        written_on: Literal["midpoint", "start"] = "midpoint",
        earning: EarningPattern | None = None,
        valuation: Any = None,
    ) -> "Ledger":
        """Make a ledger from written totals, treating each block as one policy.

        Monthly blocks of annual policies give the 24ths method, and quarterly ones the eighths.

        Parameters
        ----------
        term_months : int or str
            The term, or a column of terms.
        period, start, end : str
            A column of labels such as ``2020Q3``, or else two columns of dates.
        premium, exposure : str
            The amounts written. Left out, the columns of those names are used if present.
        written_on : {"midpoint", "start"}
        """
        check_choice("written_on", written_on, ("midpoint", "start"))
        frame = as_frame(data)
        premium = optional_column(frame, premium, "premium")
        exposure = optional_column(frame, exposure, "exposure")
        if premium is None and exposure is None:
            raise RatewrightError("Name the amounts written with premium= or exposure=.")
        opens, closes = span_columns(frame, period, start, end)
        codes, times = pd.factorize((opens + closes) / 2 if written_on == "midpoint" else opens)
        first = as_days([to_date(time).date() for time in times])[codes]
        months: Any
        if isinstance(term_months, str):
            months = number_column(frame, term_months, sign="positive")
            refuse_rows(frame.index, months % 1 > 0, "The term is not whole months", "Round it.")
        else:
            months = whole_number(term_months, "term_months", above=0)
        spent = [find_column(frame, name).name for name in ([period] if period else [start, end])]
        blocks = frame.drop(columns=spent).assign(
            effective=first, expiry=add_months(first, np.asarray(months, dtype=np.int64))
        )
        ledger = cls(
            blocks,
            policy=None,
            amounts="charged",  # A block's total is net of refunds, so it may be negative.
            premium=premium,
            exposure=exposure,
            time_basis="month",
            earning=earning,
            valuation=valuation,
        )
        if exposure is None:
            del ledger._measures["exposure"]
        return ledger

    def __repr__(self) -> str:
        parts = [counted(len(self._records.order), "policy transaction")]
        if self._claims is not None:
            parts.append(counted(int(self._claims.amounts["claims"].sum()), "claim"))
        if self.valuation is not None:
            parts.append(f"valued at {self.valuation.date()}")
        return f"Ledger of {', '.join(parts)}"

    def _cutoff(self, valuation: Any) -> int | None:
        """Give the first day that is not counted."""
        last = self.valuation if valuation is None else as_day(valuation, "valuation")
        if last is None:
            return None
        if self.valuation is not None and last > self.valuation:
            raise RatewrightError(
                f"{last.date()} is after {self.valuation.date()}, the ledger's own valuation."
            )
        return int(as_days(last).astype(np.int64)) + 1

    def _tabulator(self, valuation: Any, cap: float | None = None) -> Tabulator:
        cap = None if cap is None else number(cap, "cap", above=0)
        return Tabulator(self._records, self._measures, self._claims, self._cutoff(valuation), cap)

    def summary(
        self,
        basis: Basis = "calendar",
        *,
        period: Period = "year",
        by: str | Sequence[str] | None = None,
        years: Any = None,
        valuation: Any = None,
        year_start: int = 1,
        cap: float | None = None,
    ) -> Experience:
        """Total exposure, premium and losses by period.

        Parameters
        ----------
        basis : {"calendar", "accident", "policy", "report"}
            The date that places a loss. Premium and exposure are by policy period for
            ``"policy"`` and by calendar period for the rest.
        period : {"year", "half", "quarter", "month"}
        by : str or list, optional
            Rating variables. A claim takes the levels in force on its accident date.
        years : iterable of int, optional
            Keep only these years.
        valuation : date, optional
            Count only what was known at the end of this day.
        year_start : int
            The month in which a fiscal year opens; it is named after the year in which it does.
        cap : float, optional
            Limit each claim to this amount.
        """
        calendar = Calendar(period, year_start)
        return self._tabulator(valuation, cap).summary(basis, calendar, column_names(by), years)

    def triangle(
        self,
        value: str = "reported",
        basis: Basis = "accident",
        *,
        period: Period = "year",
        step_months: int | None = None,
        where: Mapping[str, Any] | None = None,
        years: Any = None,
        valuation: Any = None,
        year_start: int = 1,
        cap: float | None = None,
    ) -> pd.DataFrame:
        """Give a cumulative triangle: periods down, and months since each began across.

        The last diagonal is the valuation, which must be a month's end, and the others go back
        from it in steps of `step_months` (by default, a period).

        Parameters
        ----------
        value : str
            ``paid``, ``reported``, ``case_reserve`` or ``claims``; by policy period also
            ``written_premium``, ``earned_premium``, ``written_exposure`` or ``earned_exposure``.
        where : mapping, optional
            Keep only these levels of rating variables: ``{"territory": ["A", "B"]}``.
        basis, period, years, valuation, year_start, cap
            As for `summary`.
        """
        calendar = Calendar(period, year_start)
        tabulator = self._tabulator(valuation, cap)
        return tabulator.triangle(value, basis, calendar, step_months, where, years)

    def in_force(
        self, date: Any, *, by: str | Sequence[str] | None = None, valuation: Any = None
    ) -> pd.DataFrame:
        """Give the ``policies``, ``units`` and full-term ``exposure`` and ``premium`` on a day.

        Changes booked after that day count if they were booked by the valuation.
        """
        day = self._cutoff(as_day(date, "date"))
        assert day is not None
        return self._tabulator(valuation).in_force(day - 1, column_names(by))

    def earned_rows(
        self,
        period: Period | None = "year",
        *,
        valuation: Any = None,
        year_start: int = 1,
        cap: float | None = None,
    ) -> pd.DataFrame:
        """Cut the policies at every change and period end, for a GLM.

        Each row has the rating variables then in force, its ``period``, ``start`` and ``end``
        (the first day after it), earned ``exposure`` and ``premium``, and the ``claims``, ``paid``
        and ``reported`` that fall in it. Audits are spread over their term, so the rows add up
        to the policy-period totals. ``period=None`` cuts at changes only.
        """
        calendar = None if period is None else Calendar(period, year_start)
        cap = None if cap is None else number(cap, "cap", above=0)
        cutoff = self._cutoff(valuation)
        last = _NEVER if cutoff is None else cutoff
        return cut_into_rows(self._records, self._claims, self._measures, calendar, last, cap)

    def rerated(self, plan: Any, *, rate_months: float = 12) -> "Ledger":
        """Give the ledger with every transaction's premium at a plan's rates.

        Premium becomes ``exposure * plan.rate(...) * 12 / rate_months``; give ``rate_months=6``
        if exposure is in years but the plan's rates are for six months.
        """
        if not callable(getattr(plan, "rate", None)):
            raise RatewrightError(f"A Plan is needed to re-rate, not a {type(plan).__name__}.")
        if "exposure" not in self._measures:
            raise RatewrightError("Re-rating needs exposure. Give exposure= to the ledger.")
        records, exposure = self._records, self._measures["exposure"]
        states = np.flatnonzero(records.kind != CANCEL)
        risks = records.variables(states).set_axis(records.data.index[records.order[states]])
        if (whole_policy := getattr(plan, "policy", None)) is not None:
            records.refuse(
                ~records.opens_term & (records.kind != CANCEL),
                "The plan sums over a policy's units, so it cannot re-rate a change to one unit,",
                "Re-rate with a plan that has no SumUnits step, and trend its fees separately.",
            )
            # Each renewal is a policy of its own, with its own fee and minimum.
            owner = Identifiers(risks, [whole_policy]).codes
            key = find_column(risks, whole_policy).name
            risks[key] = day_key(owner, records.effective[states])
        rates = np.zeros(len(records.kind))
        rates[states] = numbers(plan.rate(risks), "Each of the plan's rates")
        rate = rates[records.entries.state] * 12 / number(rate_months, "rate_months", above=0)
        if (premium := self._measures.get("premium")) is not None:
            audits = records.kind[records.entries.state] == AUDIT
            if lost := int((audits & (exposure.written == 0) & (premium.written != 0)).sum()):
                warn(
                    f"The re-rated premium leaves out {counted(lost, 'audit')} with premium but "
                    "no exposure. Give audits their exposure."
                )
        ledger = copy(self)
        rerated = Measure(exposure.written * rate, exposure.full_term * rate)
        ledger._measures = {"exposure": exposure, "premium": rerated}
        return ledger

    def movements(self, value: str = "paid") -> pd.DataFrame:
        """Give ``paid``, ``reported`` or ``claims`` at their three dates, for `Transactions`."""
        check_choice("value", value, ("paid", "reported", "claims"))
        claims, cutoff = self._claims, self._cutoff(None)
        if claims is None or cutoff is None:
            raise RatewrightError("The ledger has no claims.")
        moved = (claims.amounts[value] != 0) & (claims.date < cutoff)
        dates = {
            "policy_date": claims.effective,
            "exposure_date": claims.trigger,
            "valuation_date": claims.date,
        }
        table = {name: days[moved].astype("datetime64[D]") for name, days in dates.items()}
        return pd.DataFrame({**table, "amount": claims.amounts[value][moved]})
