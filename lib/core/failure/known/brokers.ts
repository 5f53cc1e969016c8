import type { Family } from './family.js';

export const BROKERS: readonly Family[] = [
  // What a Redis server replies to ioredis. A discarded transaction lists the replies that led to it.
  {
    marks: [{ name: 'ReplyError' }],
    codeAt: ['message', 'previousErrors.*.message'],
    rows: [
      // Starting up, held up by a script, or in the midst of a failover or of moving a slot.
      ['turned-down', /^(LOADING|BUSY|READONLY|MASTERDOWN|NOREPLICAS|CLUSTERDOWN|TRYAGAIN) /],
      ['turned-down', /^ERR max number of clients/],
      // The key holds another type, or is missing. An empty list of keys makes too few arguments.
      ['bad-data', /^WRONGTYPE /, 'ERR no such key', /^ERR wrong number of arguments/],
      // A value that is no number, or is out of range or too long.
      ['bad-data', /^ERR ((hash )?value|min or max) is (not|out of range)/],
      ['bad-data', /^ERR (increment or decrement would overflow|string exceeds maximum)/],
      ['bad-data', /^ERR (index|offset is|bit offset is not an integer or) out of range/],
      ['bad-data', /^ERR invalid (expire time|cursor|longitude|stream ID)/i],
    ],
  },
  // ioredis gives up a pipeline that was half answered when the connection broke. EXEC is a commit.
  {
    marks: [{ message: 'Command aborted due to connection close' }],
    codeAt: ['command.name'],
    rows: [
      ['in-doubt', 'exec'],
      ['unanswered', true],
    ],
  },
  // The errors of ioredis that have a class: no server could be reached, or one is being replaced.
  {
    marks: [{ name: /^(MaxRetriesPerRequest|ClusterAllFailed|\w+TimeoutDuringMaintenance)Error$/ }],
    codeAt: ['name'],
    rows: [['unanswered', true]],
  },
  // NATS 3. Its names are common ones, so the message has to match too.
  {
    marks: [{ name: /^(NoResponders|(Request|(Closed)?Connection|InvalidSubject)Error)$/ }],
    codeAt: ['message'],
    rows: [
      [503, /^no responders: /], // Nobody subscribes to the subject
      ['unanswered', /^connection (closed|disconnected|refused)$/, 'closed connection'],
      ['bad-data', /^illegal subject: /],
    ],
  },
  // nats.js 2.
  {
    marks: [{ name: 'NatsError' }],
    codeAt: ['code'],
    rows: [
      [503, '503'], // Nobody subscribes to the subject
      ['unanswered', 'TIMEOUT', '408', 'CONNECTION_TIMEOUT'], // The 408 is JetStream's timeout
      ['unanswered', 'CONNECTION_CLOSED', 'CONNECTION_REFUSED', 'DISCONNECT'], // No connection
      ['bad-data', 'BAD_SUBJECT', 'BAD_HEADER', 'MAX_PAYLOAD_EXCEEDED'], // It cannot be sent as it is
    ],
  },
  // kafkajs. Its own `retriable` is no guide: that is true by default, and false once it has retried.
  {
    marks: [{ name: /^KafkaJS/ }],
    codeAt: ['message', 'type', 'code', 'name'],
    rows: [
      // The request that commits a transaction has had no answer.
      ['in-doubt', /^Request EndTxn\(.* timed out/],
      // A certificate that is not trusted comes as a connection error too.
      ['unknown', /CERT|^ERR_(TLS|SSL)_|^UNABLE_TO_/],
      // A connection is lost, or a broker has not heard from its replicas in time.
      ['unanswered', /^KafkaJS(Connection(Closed)?Error|(Lock)?Timeout)$/],
      ['unanswered', 'REQUEST_TIMED_OUT', 'NETWORK_EXCEPTION', 'NOT_ENOUGH_REPLICAS_AFTER_APPEND'],
      // A broker or its disk is away.
      ['turned-down', /^KafkaJS(BrokerNotFound|NoBrokerAvailableError|GroupCoordinatorNotFound)$/],
      ['turned-down', /_NOT_AVAILABLE$/, 'NOT_ENOUGH_REPLICAS', 'KAFKA_STORAGE_ERROR'],
      // The leader or the controller has changed.
      ['turned-down', 'NOT_LEADER_FOR_PARTITION', 'NOT_CONTROLLER', /_LEADER_EPOCH$/],
      // A group is moving or rebalancing, or an earlier transaction is still ending.
      ['turned-down', 'NOT_COORDINATOR_FOR_GROUP', /^(GROUP_LOAD|REBALANCE)_IN_PROGRESS$/],
      ['turned-down', 'CONCURRENT_TRANSACTIONS', 'UNSTABLE_OFFSET_COMMIT'],
      // A message is too large or malformed, or the name of its topic is not allowed.
      ['bad-data', 'MESSAGE_TOO_LARGE', 'RECORD_LIST_TOO_LARGE', /^Invalid message without value/],
      ['bad-data', 'INVALID_RECORD', 'INVALID_TIMESTAMP', 'INVALID_TOPIC_EXCEPTION'],
    ],
  },
  // gRPC reports a bad message as RESOURCE_EXHAUSTED or INTERNAL, which otherwise pass.
  {
    marks: [{ code: 8 }, { code: 13 }],
    codeAt: ['details'],
    rows: [
      // It is over the limit of either side. Servers in Go put `grpc:` in front.
      ['bad-data', /^(grpc: )?(received|sent|attempted to send) message .*larger than/i],
      // It does not fit the schema, or is null.
      ['bad-data', /^Request message serialization failure/, /^The request stream emitted a null/],
    ],
  },
  // Errors that have nothing but a message or a class.
  {
    marks: [{ name: 'Error' }],
    codeAt: ['message', 'class'],
    rows: [
      // The timeouts and lost connections of ioredis.
      ['unanswered', 'Command timed out', /^Socket timeout\. Expecting/, 'Connection is closed.'],
      // ioredis has no connection and may not queue, or finds no node to ask.
      ['turned-down', /^(Stream|Cluster|Command) .* enableOfflineQueue (options )?is false$/],
      ['turned-down', 'None of startup nodes is available', /^All sentinels are unreachable/],
      ['turned-down', /^Too many Cluster redirections/],
      // A `ClientProxy` has lost its connection, on any transport.
      ['unanswered', 'Connection closed', 'NetSocketClosedException'],
      // Nobody subscribes to a `ClientProxy`'s pattern on NATS.
      [503, 'EmptyResponseException'],
      // A `ClientProxy` was given no data, too much of it, or a topic that it cannot use.
      ['bad-data', 'InvalidMessageException', 'InvalidMqttTopicNameException'],
      ['bad-data', /^Max(Packet|MqttTopic|RmqShortString)LengthExceededException$/],
      // MQTT.js, then amqplib, which a `ClientProxy` passes on: the broker is silent or gone.
      ['unanswered', 'connack timeout', 'Keepalive timeout', 'No connection to broker'],
      ['unanswered', 'Heartbeat timeout', 'Socket closed abruptly during opening handshake'],
    ],
  },
];
