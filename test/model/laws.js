// Two laws on the server's own answers. They ask the model for no decision, so they hold even where
// it is wrong.
// A survey maps each credential to its answers to `QUESTIONS`. Each law returns its breaches, as
// text.
import { hasExpired } from "./model.js";
import { QUESTIONS } from "./universe.js";
import { show } from "./writes/choices.js";

/** The questions that one list of answers allows and the other denies. */
const gains = (answers, others) =>
  QUESTIONS.flatMap((question, index) =>
    answers[index].allowed && !others[index].allowed
      ? [{ question: show(question), reason: others[index].reason }]
      : [],
  );

/** A write that only takes away never turns a denial into an allow. */
export function takingAwayGivesNothing(before, after) {
  return [...before].flatMap(([credential, answers]) =>
    gains(after.get(credential), answers).map(
      ({ question, reason }) =>
        `${credential.label} was ${reason} for ${question}, and is now allowed`,
    ),
  );
}

/** An exchanged token never allows what its source denies, until the source expires. */
export function exchangeGivesNothing(survey, model) {
  const exchanged = [...survey.keys()].filter(({ source }) => source && !hasExpired(model, source));
  return exchanged.flatMap((token) =>
    gains(survey.get(token), survey.get(token.source)).map(
      ({ question, reason }) =>
        `${token.label} is allowed ${question}, and its source ${token.source.label} is ${reason}`,
    ),
  );
}
