/** @import { Action, PipelineDetail } from '../../protocol.js' */
import { MAX_CHAOS_DURATION } from '../../protocol.js';
import { detailOf } from './detail.js';
import { byId, html, setAttribute, setText, showItems } from './dom.js';
import { model } from './model.js';
import { selected } from './selection.js';
import { send } from './server.js';

const dialog = byId('dialog', HTMLDialogElement);
const fields = byId('chaos-fields', HTMLFieldSetElement);
const kind = byId('kind', HTMLSelectElement);
/** @param {string} id */
const input = (id) => byId(id, HTMLInputElement);

/**
 * @typedef {object} Proposal
 * @property {string} verb
 * @property {string} question
 * @property {string} consequence
 * @property {() => Action} action
 * @property {[list: keyof PipelineDetail['reach'], lead: string][]} [reach] What else it acts on.
 */

/** @type {Proposal} */
const RESUME = {
  verb: 'Resume chaos',
  question: 'Resume chaos?',
  consequence:
    'The chaos that is configured reaches calls again, in every pipeline. Experiments that were stopped stay ended.',
  action: () => ({ action: 'resumeChaos' }),
};

/** A stop that holds only here is not finished, so it stays on offer. */
const isStoppedEverywhere = () => model.chaos === 'stopped' && !model.localControls?.chaosStopped;

/** @type {Record<string, (pipeline: string) => Proposal>} By the id of the button. */
const PROPOSALS = {
  isolate: (pipeline) => ({
    verb: 'Isolate',
    question: `Isolate ${pipeline}?`,
    consequence: 'Every call through its circuit is refused until somebody closes it.',
    action: () => ({ action: 'isolate', pipeline }),
    reach: [['circuit', 'These share the circuit, so their calls are refused too:']],
  }),
  close: (pipeline) => ({
    verb: 'Close circuit',
    question: `Close the circuit of ${pipeline}?`,
    consequence: 'All calls reach the dependency again at once, whether or not it has recovered.',
    action: () => ({ action: 'close', pipeline }),
    reach: [['circuit', 'These share the circuit, so it closes for them too:']],
  }),
  'start-chaos': (pipeline) => ({
    verb: 'Start chaos',
    question: `Start chaos in ${pipeline}?`,
    consequence:
      'Real calls will fail or be delayed. If the application has a chaos manager, only those that it picks.',
    action: () => ({
      action: 'startChaos',
      pipeline,
      rate: input('rate').valueAsNumber / 100,
      duration: input('duration').valueAsNumber * 1000,
      abortWhen: abortTerms(),
      ...(kind.value === 'latency'
        ? { kind: 'latency', latency: input('latency').valueAsNumber }
        : { kind: kind.value === 'lostAnswer' ? 'lostAnswer' : 'fault' }),
    }),
    reach: [
      ['chaos', 'It also reaches the calls of:'],
      ['withoutChaos', 'It does not reach these, which borrow only its other strategies:'],
    ],
  }),
  'end-chaos': (pipeline) => ({
    verb: 'End chaos',
    question: `End the chaos in ${pipeline}?`,
    consequence: 'This experiment ends for good. Configured chaos and other experiments go on.',
    action: () => ({ action: 'endChaos', pipeline }),
  }),
  'resume-chaos': () => RESUME,
  'all-chaos': () =>
    isStoppedEverywhere()
      ? RESUME
      : {
          verb: 'Stop all chaos',
          question: 'Stop all chaos?',
          consequence:
            'Every experiment ends, and no pipeline injects anything until somebody resumes chaos.',
          action: () => ({ action: 'stopChaos' }),
        },
};

function abortTerms() {
  if (input('abort-ratio').value === '') return undefined;
  return {
    failureRatio: input('abort-ratio').valueAsNumber / 100,
    minimumThroughput: input('abort-calls').valueAsNumber,
  };
}

/** @type {Proposal | undefined} */
let pending;
/** @type {Proposal | undefined} */
let sending;

/** @param {SubmitEvent} event */
async function submit(event) {
  event.preventDefault();
  const proposal = pending;
  if (!proposal || sending === proposal) return;
  sending = proposal;
  setText(byId('action-error'), '');
  setText(byId('confirm'), 'Sending…');
  try {
    await send(proposal.action());
    if (pending === proposal) dialog.close();
  } catch (error) {
    // Also if the dialog was dismissed meanwhile: nobody may believe that it worked.
    ask(proposal, /** @type {Error} */ (error).message);
  } finally {
    if (sending === proposal) sending = undefined;
  }
}

/** @param {Proposal} proposal */
function ask(proposal, error = '') {
  pending = proposal;
  setText(byId('question'), proposal.question);
  const reach = model.lostStore ? ' The store is lost, so this reaches only one replica.' : '';
  setText(byId('consequence'), proposal.consequence + reach);
  setText(byId('confirm'), proposal.verb);
  setText(byId('action-error'), error);
  fields.hidden = fields.disabled = proposal.action().action !== 'startChaos';
  showReach(proposal);
  if (!dialog.open) dialog.showModal();
}

/** @param {Proposal} proposal */
function showReach({ action, reach = [] }) {
  const target = action();
  const known = detailOf('pipeline' in target ? target.pipeline : undefined)?.reach;
  const groups = known
    ? reach.flatMap(([list, lead]) => (known[list].length ? { lead, names: known[list] } : []))
    : reach
        .slice(0, 1)
        .map(() => ({ lead: 'What else this affects is not known yet.', names: [] }));
  showItems(byId('reach'), groups, ({ lead, names }) =>
    html('p', {}, lead, ...names.map((name) => html('code', {}, name))),
  );
}

/**
 * A button that goes away hands the focus to the pipeline's name, so a keyboard keeps its place.
 * @param {string} id
 * @param {boolean} offered
 */
function offer(id, offered) {
  if (!offered && byId(id) === document.activeElement) byId('name').focus();
  byId(id).hidden = !offered;
}

/** Returns what keeps the controls in step with the model. */
export function installControls() {
  for (const [id, propose] of Object.entries(PROPOSALS)) {
    byId(id).addEventListener('click', () => {
      if (byId(id).getAttribute('aria-disabled') !== 'true') ask(propose(selected() ?? ''));
    });
  }
  input('duration').max = String(MAX_CHAOS_DURATION / 1000);
  input('latency').max = String(MAX_CHAOS_DURATION);
  for (const field of [input('duration'), input('latency')]) {
    const limit = () => (field.validity.rangeOverflow ? 'This may be an hour at most.' : '');
    field.addEventListener('input', () => field.setCustomValidity(limit()));
  }
  kind.addEventListener('change', () => (input('latency').disabled = kind.value !== 'latency'));
  input('abort-ratio').addEventListener(
    'input',
    () => (input('abort-calls').disabled = !abortTerms()),
  );
  byId('cancel').addEventListener('click', () => dialog.close());
  byId('form').addEventListener('submit', submit);

  return () => {
    const { circuit, controls = [] } = model.pipelines.get(selected() ?? '')?.status ?? {};
    offer('isolate', circuit !== undefined);
    // Not `disabled`, which would take the focus from a button that has just been used.
    setAttribute(byId('isolate'), 'aria-disabled', String(!controls.includes('isolate')));
    offer('close', controls.includes('close'));
    offer('start-chaos', controls.includes('startChaos'));
    offer('end-chaos', controls.includes('endChaos'));
    offer('resume-chaos', model.chaos === 'stopped' && !isStoppedEverywhere());
    if (pending && dialog.open) showReach(pending);
    byId('all-chaos').hidden = model.chaos === 'off';
    setText(byId('all-chaos'), isStoppedEverywhere() ? 'Resume chaos' : 'Stop all chaos');
  };
}
