param location string
param suffix string
param alertEmail string

// Each query gives a row for what is wrong. docs/monitoring.md says what to do about it.
var alerts = [
  { name: 'lag', severity: 2, every: 'PT15M', window: 'PT30M', query: loadTextContent('alerts/lag.kql') }
  { name: 'quarantine', severity: 3, every: 'PT15M', window: 'PT30M', query: loadTextContent('alerts/quarantine.kql') }
  { name: 'problems', severity: 3, every: 'PT15M', window: 'PT30M', query: loadTextContent('alerts/problems.kql') }
  { name: 'gaps', severity: 1, every: 'PT15M', window: 'PT30M', query: loadTextContent('alerts/gaps.kql') }
  { name: 'stuck', severity: 1, every: 'PT15M', window: 'PT30M', query: loadTextContent('alerts/stuck.kql') }
  { name: 'silence', severity: 1, every: 'PT15M', window: 'PT45M', query: loadTextContent('alerts/silence.kql') }
  { name: 'unstored', severity: 1, every: 'PT15M', window: 'PT45M', query: loadTextContent('alerts/unstored.kql') }
  { name: 'trigger', severity: 1, every: 'PT15M', window: 'PT30M', query: loadTextContent('alerts/trigger.kql') }
  { name: 'upkeep', severity: 2, every: 'PT1H', window: 'P2D', query: loadTextContent('alerts/upkeep.kql') }
]

resource workspace 'Microsoft.OperationalInsights/workspaces@2023-09-01' = {
  name: 'silt-${suffix}'
  location: location
  properties: {
    sku: { name: 'PerGB2018' }
    retentionInDays: 30
  }
}

resource insights 'Microsoft.Insights/components@2020-02-02' = {
  name: 'silt-${suffix}'
  location: location
  kind: 'web'
  properties: { Application_Type: 'web', WorkspaceResourceId: workspace.id }
}

resource people 'Microsoft.Insights/actionGroups@2023-01-01' = {
  name: 'silt-${suffix}'
  location: 'global'
  properties: {
    groupShortName: 'silt'
    enabled: true
    emailReceivers: empty(alertEmail) ? [] : [{ name: 'owner', emailAddress: alertEmail }]
  }
}

resource rules 'Microsoft.Insights/scheduledQueryRules@2023-12-01' = [for alert in alerts: {
  name: 'silt-${alert.name}-${suffix}'
  location: location
  properties: {
    displayName: 'Silt: ${alert.name}'
    severity: alert.severity
    enabled: true
    autoMitigate: true
    skipQueryValidation: true
    scopes: [insights.id]
    evaluationFrequency: alert.every
    windowSize: alert.window
    criteria: {
      allOf: [{ query: alert.query, timeAggregation: 'Count', operator: 'GreaterThan', threshold: 0 }]
    }
    actions: { actionGroups: [people.id] }
  }
}]

output insightsName string = insights.name
